"""What is understood of detector files, and the command that runs them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.errors import SettingError
from filterbench.io.times import spelled_time

from ..corridor.settings import DetectorSettings
from ..corridor.survey import Survey
from ..files.detectors import Detectors, read_detectors
from ..files.health import QUANTITIES
from ..files.physics_columns import shell_word
from .header import column_lines
from .picture import LABELS, save_picture

_MOST_FILES, _MOST_STATIONS, _MOST_GAPS = 3, 60, 5


def show_readings(
    config: Mapping[str, Any], settings: DetectorSettings, words: list[str], picture: Path | None
) -> None:
    """Prints as it goes, so that an error comes below all that was understood before it."""
    names = np.atleast_1d(settings.file or []).tolist()
    for path in [Path(name).expanduser() for name in names[:_MOST_FILES]]:
        if path.is_file() and (lines := column_lines(path, settings)):
            print(*lines, "", sep="\n", flush=True)
    data = read_detectors(settings)
    warnings = [note for note in data.notes if note.startswith("Warning")]
    print(*(note for note in data.notes if note not in warnings), _gaps(data), "", sep="\n")
    print(_stations(data), "", *(warnings or ["Suspects: none."]), sep="\n")
    print(f"Picture: {save_picture(data, picture)}", flush=True)

    command = " ".join(["filterbench", *map(shell_word, words)])
    try:
        survey = Survey(data, settings, config["model"])
    except SettingError as error:
        if error.key != "detectors.direction":
            raise
        print(f"\nDoes traffic move toward increasing or decreasing {data.position_column}?")
        print("The readings do not show it. Run one of:")
        for way in ("increasing", "decreasing"):
            print(f"  {command} detectors.direction={way}")
        return
    print(*survey.notes[len(data.notes) :], sep="\n")
    told = f" detectors.direction={survey.direction}" * (not settings.direction)
    print(f"\nRun next:\n  {command}{told}")


def _reporting(data: Detectors) -> np.ndarray:
    """(intervals, stations)."""
    measured = [data.values[name] for name in QUANTITIES if name in data.values]
    return np.asarray(np.isfinite(measured).any(axis=0))


def _gaps(data: Detectors) -> str:
    is_silent = np.concatenate([[0], ~_reporting(data).any(axis=1), [0]])
    spans = np.flatnonzero(np.diff(is_silent)).reshape(-1, 2).tolist()
    longest = [
        " to ".join(spelled_time(data.start + k * data.interval, data.absolute) for k in span)
        for span in sorted(spans, key=lambda span: span[0] - span[1])[:_MOST_GAPS]
    ]
    more = f"; and {len(spans) - _MOST_GAPS} shorter" * (len(spans) > _MOST_GAPS)
    return f"Gaps at all stations: {'; '.join(longest) or 'none'}{more}."


def _stations(data: Detectors) -> str:
    """Each station's share of readings, and its medians."""
    table = pd.DataFrame({data.position_column: data.stations.position.map("{:g}".format)})
    table["read"] = [f"{share:.0%}" for share in _reporting(data).mean(axis=0)]
    for name, (label, factor) in ({"lanes": ("lanes", 1)} | LABELS).items():
        if name in data.values:
            table[label] = pd.DataFrame(data.values[name] * factor).median().to_numpy()
    text = table.rename_axis(None).to_string(
        float_format="{:.0f}".format, na_rep="-", max_rows=_MOST_STATIONS
    )
    return f"Stations, with their medians:\n{text}"
