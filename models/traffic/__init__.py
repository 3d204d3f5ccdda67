"""All that knows of roads. It joins the frame as any plugin does."""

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
from . import closures as closures
from . import judging as judging
from . import page as page
from . import released as released
from .automaton import NagelSchreckenberg
from .corridor import CorridorModel, Stations
from .ctm import CellTransmission, RoadSensors

__all__ = ["CellTransmission", "CorridorModel", "NagelSchreckenberg", "RoadSensors", "Stations"]

register_configs(Path(__file__).with_name("conf"))

# These need pandas or matplotlib, which load only for those who use them.
register_opening("road")(deferred(f"{__name__}.page.stored", "road_opening", "The road"))
register_picture("road_map")(deferred(f"{__name__}.pictures.roads", "map_pictures"))
register_picture("verdicts")(deferred(f"{__name__}.pictures.verdicts", "verdict_pictures"))
register_picture("damage")(deferred(f"{__name__}.pictures.damage", "damage_pictures"))
register_picture("queues")(deferred(f"{__name__}.pictures.roads", "queue_pictures"))
register_picture("vehicles")(deferred(f"{__name__}.pictures.vehicles", "vehicle_pictures"))
register_file("verdicts")(deferred(f"{__name__}.pictures.verdicts", "verdict_rows"))
register_table("verdicts")(deferred(f"{__name__}.pictures.verdicts", "verdict_table"))
register_table("bottlenecks")(deferred(f"{__name__}.pictures.verdicts", "bottleneck_table"))
register_table("damage")(deferred(f"{__name__}.pictures.damage", "damage_table"))
register_overview("closures")(deferred(f"{__name__}.closures.overview", "closure_overview"))
register_command("export")(
    deferred(f"{__name__}.export.command", "main", "Write a twin's readings as a detector file.")
)
register_command("live")(
    deferred(f"{__name__}.live.command", "main", "Follow detector readings as they come.")
)
register_command("calibrate")(
    deferred(f"{__name__}.calibrate.command", "main", "Learn a corridor from past days.")
)
register_command("inspect")(
    deferred(f"{__name__}.inspect.command", "main", "Show what is understood of files.")
)
