"""The score of a simulated case's verdicts."""

from typing import ClassVar

from filterbench.core.interfaces import Belief
from filterbench.extensions import register_score
from filterbench.plugins.declarations import well_behaved
from filterbench.scores.base import Run, Score, Variable

from ..judging.california import California
from ..judging.score import Verdicts
from .scenario import Closure

_UNITS = {"verdict_delay": "min", "capacity_error": "veh/h"}


# They are for the table over all cases, and get no column in a ranking.
_COUNTS = [
    f"{name}_minutes"
    for name in (
        "loss",
        "right",
        "right_and_close",
        "other",
        "sure",
        "sure_and_wrong",
        "measured",
        "covered",
    )
]


@register_score("closure")
@well_behaved
class ClosureScore(Score):
    headings: ClassVar = {
        "verdict_delay": "delay",
        "capacity_error": "capacity error",
        "false_minutes": "false verdicts",
    } | dict.fromkeys(_COUNTS, "")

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
        from .marking import marks

        scenario, verdicts = self.run.scenario, self._verdicts
        assert isinstance(scenario, Closure)
        if not len(verdicts.steps):
            return {}
        minutes = scenario.model.step_seconds / 60
        found = marks(scenario.folder, lambda name: verdicts.field(name, verdicts.steps), minutes)
        return {
            name: Variable((), value, _UNITS.get(name, "1"), "against SUMO's bridges")
            for name, value in found.items()
        }
