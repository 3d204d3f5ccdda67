"""A corridor whose readings and truth come from one simulated case, and its score."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from filterbench.core.interfaces import Belief
from filterbench.errors import SettingError
from filterbench.extensions import register_score
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Configurable, Range, merged
from filterbench.scores.base import Run, Score, Variable

from ..baselines.california import California
from ..corridor import Corridor
from ..verdicts.outputs import Verdicts
from .case import MINUTE_S, Case, Form
from .stories import StoryName, drawn


class ClosureSettings(Configurable):
    """Which simulated road `scenario=closure` runs on."""

    #: The same number always draws the same road, demand, stations and loss.
    case: Annotated[int, Range(0, 10**9)] = 0
    #: Whether filters are told of the earthquake. If not, this is incident detection.
    earthquake: bool = True
    #: What happens after the earthquake. With none, the case's number says which lanes are lost.
    story: StoryName | None = None
    #: What filters are given: the readings as drawn, summed to five minutes, or their speeds alone.
    readings: Form = "drawn"


@register("closure")
class Closure(Corridor):
    sections: ClassVar = {"closure": ClosureSettings}

    rank_by = "field_density_rmse"
    folder: Path
    case: Case

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        from ..io.detectors import read_detectors
        from .forms import files_in_form
        from .simulation import simulated

        settings = cls.section(config, "closure")
        if config["model"].get("bridges_file") or config["model"].get("quake"):
            raise SettingError("model", "a simulated case brings its own bridges and earthquake")
        case = drawn(settings.case, settings.story)
        folder = simulated(case)
        model: dict[str, Any] = {"bridges_file": str(folder / "bridges.csv")}
        if settings.earthquake:
            model["quake"] = {"file": str(folder / "event.geojson")}
        readings, truth = files_in_form(case, folder, settings.readings)
        files: dict[str, Any] = {"file": str(readings), "truth_file": str(truth), "folds": 0}
        whole = merged(config, {"detectors": files, "model": model})
        scenario = cls(whole, read_detectors(cls.section(whole, "detectors")))
        scenario.folder, scenario.case = folder, case
        return scenario

    @classmethod
    def section(cls, config: Mapping[str, Any], key: str) -> Any:
        return Corridor.section(config, key) if key == "detectors" else super().section(config, key)

    @classmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        return [config[key] for key in ("closure", "model", "observation", "steps")]

    def notes(self) -> list[str]:
        return [f"Simulated {self.case.describe()}."]


# The score of a simulated case's verdicts.

_UNITS = {"verdict_delay": "min", "capacity_error": "veh/h"}


# These are for the tables over all cases, and get no column in a ranking.
_COUNTS = (
    "closed closed_called_open all_closed all_closed_called_open answered answered_right loss "
    "right right_and_close other sure sure_and_wrong measured covered crossed "
    "crossed_called_unknown claimed flow_given"
)
_UNSHOWN = [
    *(f"{name}_minutes" for name in _COUNTS.split()),
    "closed_called_open_probability",
    "verdict_brier",
]
_ABOUT = "against SUMO's bridges"


@register_score("closure")
@well_behaved
class ClosureScore(Score):
    headings: ClassVar = {
        "verdict_delay": "delay",
        "capacity_error": "capacity error",
        "false_minutes": "false verdicts",
    } | dict.fromkeys(_UNSHOWN, "")

    held_out = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._verdicts = Verdicts(run)

    @classmethod
    def applies(cls, run: Run) -> bool:
        judges = isinstance(run.method, California) or not run.method.baseline
        return judges and isinstance(run.scenario, Closure)

    def __call__(self, t: int, belief: Belief) -> None:
        self._verdicts(t, belief)

    def results(self) -> dict[str, Variable]:
        import pandas as pd

        from .marking import BANDS, CLAIMS, Marking
        from .outputs import moment

        scenario, verdicts = self.run.scenario, self._verdicts
        assert isinstance(scenario, Closure)
        if not len(verdicts.steps):
            return {}
        case = scenario.case
        marking = Marking(
            case,
            pd.read_csv(scenario.folder / "bridge_truth.csv"),
            lambda name: verdicts.field(name, verdicts.steps),
            scenario.model.step_seconds / MINUTE_S,
            int(scenario.clock.start - moment(case.start_s).timestamp()) // MINUTE_S,
        )
        labels = [("claim", list(CLAIMS)), ("band", [f"from {edge:g}" for edge in BANDS])]
        return {
            name: Variable((), value, _UNITS.get(name, "1"), _ABOUT)
            for name, value in marking.scores().items()
        } | {
            name: Variable(("claim", "band"), sums, "1", _ABOUT, labels=labels)
            for name, sums in marking.reliability().items()
        }
