"""All that knows of roads. It joins the frame as any plugin does, by the registrations below.

Each package imports only those listed before it:

- `road`: a road as its user describes it, its cells, and the readings' clock.
- `io`: readers of detector, station, bridge and earthquake files.
- `earthquake`: from an event to the probability of each bridge's damage.
- `ctm`, `automaton`: the cell transmission model and the Nagel-Schreckenberg model.
- `verdicts`: which bridges carry traffic.
- `corridor`: the model, sensors and scenario that are fitted to a detector file.
- `baselines`: the traffic engineers' own estimators.
- `views`, `sumo`: pictures and pages; simulated closures, to test the verdicts on.
- `triage`: which bridges of an inventory to inspect first.
- `commands`: `calibrate`, `export`, `inspect`, `live` and `triage`.
"""

from pathlib import Path

from filterbench.extensions import (
    deferred,
    register_command,
    register_configs,
    register_file,
    register_opening,
    register_overview,
    register_picture,
    register_table,
)

from . import baselines as baselines
from .automaton import NagelSchreckenberg
from .corridor import CorridorModel, Stations
from .ctm import CellTransmission, RoadSensors
from .sumo import scenario as scenario
from .verdicts import outputs as outputs
from .views import outlook as outlook

__all__ = ["CellTransmission", "CorridorModel", "NagelSchreckenberg", "RoadSensors", "Stations"]

register_configs(Path(__file__).with_name("conf"))

# These need pandas or matplotlib, which load only for those who use them.
register_opening("road")(deferred(f"{__name__}.views.page", "road_opening", "The road"))
register_picture("road_map")(deferred(f"{__name__}.views.roads", "map_pictures"))
register_picture("verdicts")(deferred(f"{__name__}.views.verdicts", "verdict_pictures"))
register_picture("damage")(deferred(f"{__name__}.views.damage", "damage_pictures"))
register_picture("queues")(deferred(f"{__name__}.views.roads", "queue_pictures"))
register_picture("vehicles")(deferred(f"{__name__}.views.roads", "vehicle_pictures"))
register_file("verdicts")(deferred(f"{__name__}.views.verdicts", "verdict_rows"))
register_file("overpasses")(deferred(f"{__name__}.views.verdicts", "overpass_rows"))
register_table("verdicts")(deferred(f"{__name__}.views.verdicts", "verdict_table"))
register_table("bottlenecks")(deferred(f"{__name__}.views.verdicts", "bottleneck_table"))
register_table("damage")(deferred(f"{__name__}.views.damage", "damage_table"))
register_overview("closed_called_open")(deferred(f"{__name__}.sumo.overview", "dangerous_errors"))
register_overview("false_alarms")(deferred(f"{__name__}.sumo.overview", "false_alarms"))
register_overview("reliability")(deferred(f"{__name__}.sumo.overview", "reliability_diagram"))
register_overview("closures")(deferred(f"{__name__}.sumo.overview", "accuracy"))
register_overview("stories")(deferred(f"{__name__}.sumo.overview", "each_story"))
register_command("export")(
    deferred(f"{__name__}.commands.export", "main", "Write a twin's readings as a detector file.")
)
register_command("live")(
    deferred(f"{__name__}.commands.live.command", "main", "Follow detector readings as they come.")
)
register_command("calibrate")(
    deferred(f"{__name__}.commands.calibrate", "main", "Learn a corridor from past days.")
)
register_command("inspect")(
    deferred(f"{__name__}.commands.inspect", "main", "Show what is understood of files.")
)
register_command("triage")(
    deferred(f"{__name__}.commands.triage", "main", "List which bridges to inspect first.")
)
