"""Cases to tune and fit on. `study=closures` scores none of them."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from filterbench.errors import InputError

from .case import Case, Form
from .forms import files_in_form
from .simulation import simulated
from .stories import StoryName, drawn

#: Numbers from this one on are kept for published scores, in plain cases and stories alike.
FIRST_SCORED = 30_000


@dataclass(frozen=True)
class TuningCase:
    case: Case
    #: It holds bridges.csv, event.geojson and bridge_truth.csv.
    folder: Path
    readings_file: Path

    def readings(self) -> pd.DataFrame:
        """A row for each interval's start. `readings()["count"]` has a column for each station."""
        return pd.read_csv(self.readings_file).pivot(index="time", columns="station")

    def truth(self) -> pd.DataFrame:
        """A row for each minute's end. `truth()["verdict"]` has a column for each bridge."""
        return pd.read_csv(self.folder / "bridge_truth.csv").pivot(index="time", columns="bridge")


def tuning_case(
    number: int, story: StoryName | None = None, readings: Form = "drawn"
) -> TuningCase:
    """The case that `scenario=closure` runs on with these settings, simulated if need be."""
    if not 0 <= number < FIRST_SCORED:
        raise InputError(f"a tuning case's number must be 0 to {FIRST_SCORED - 1}, not {number}")
    case = drawn(number, story)
    folder = simulated(case)
    return TuningCase(case, folder, files_in_form(case, folder, readings)[0])
