"""The names that the first release gave to things of roads, and where its modules are now."""

from filterbench.core.moved import moved, renamed
from filterbench.plugins.registry import reserve

reserve("model", "ctm corridor nasch")
reserve("observation", "road_sensors stations")
reserve("scenario", "corridor")
reserve(
    "configs",
    "model/i155 model/network observation/i155_sensors observation/network_sensors "
    "scenario/base/i155 scenario/corridor scenario/i155_high scenario/i155_medium "
    "scenario/i155_total scenario/nasch scenario/network study/damage study/ensemble_size "
    "study/nasch study/sensor_loss study/table7 study/table8 "
    "filter/tuned/corridor filter/tuned/i155 filter/tuned/nasch filter/tuned/network",
)

_HERE = "models.traffic"
moved("models", _HERE, "ctm corridor")
moved("models.ctm", _HERE, "road")
moved("models.ctm", f"{_HERE}.earthquake", "classes damage fragility hazard")
moved(
    "models.ctm",
    f"{_HERE}.ctm",
    "demand distances faults fields flux grid landmarks measures model probes sensors topology "
    "uncertainty",
)
moved(
    "models.corridor",
    f"{_HERE}.corridor",
    "calibration curve density direction layout model scenario scores sensors settings survey",
)
moved("models.nasch", f"{_HERE}.automaton", "evidence model moves")
moved(
    "readers",
    f"{_HERE}.files",
    "bridges daylight detectors events formats gridding health options rows shakemap stations",
)
moved("live", f"{_HERE}.live", "follower intervals setup")
moved("report", f"{_HERE}.pictures", "damage vehicles")
renamed({"models.nasch": f"{_HERE}.automaton", "report.traffic": f"{_HERE}.pictures.roads"})
renamed({"cli.live": f"{_HERE}.live.command", "cli.export": f"{_HERE}.export.command"})
moved("readers", f"{_HERE}.export", "writer")
