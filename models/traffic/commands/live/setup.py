"""What a live run fixes at its start. A checkpoint keeps it, so nothing is fitted twice."""

import csv
import io
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from filterbench.errors import InputError, under
from filterbench.io import limits
from filterbench.io.delimited import HEADER_WITHIN_LINES, Layout, find_header, split_lines
from filterbench.io.lines import Lines
from filterbench.io.table import Table, read_rows
from filterbench.io.text import decode, too_large
from filterbench.models.traffic.commands.twin_rows import twin_wiring
from filterbench.models.traffic.corridor import Corridor
from filterbench.models.traffic.io.detectors import gridded, prepared
from filterbench.models.traffic.io.formats import WANTED, check_columns, header_rule, pems_layout
from filterbench.models.traffic.io.options import TIME_PARTS, DetectorOptions
from filterbench.models.traffic.io.rows import is_an_end, row_times
from filterbench.plugins.registry import section_of
from filterbench.plugins.settings import build, plain, settings_of
from filterbench.run.job import Job, scenario_class
from filterbench.scenarios.base import Scenario

from .feed import header_in

WARM_UP_INTERVALS = 30


@dataclass
class Setup:
    """Everything needed to rebuild the filter and read the source, as plain data."""

    kind: str
    sections: dict[str, Any]  # Of the model, the observation and the filter.
    seed: int
    wiring: dict[str, Any]
    layout: dict[str, Any]
    options: dict[str, Any]
    #: A corridor's own clock, positions and units.
    signposts: dict[str, Any] | None = None


def settle(
    job: Job, lines: Lines, name: str, say: Callable[[str], None], waiting: Callable[[], None]
) -> tuple[Setup, str]:
    """Read as much as is needed to begin. Gives the set-up, and the text that was read for it.

    `waiting` is called before each read.
    """
    given = {
        k: v
        for k, v in job.config.get("detectors", {}).items()
        if k in settings_of(DetectorOptions)
    }
    options, head = _options(given), _Head(lines, name, waiting)
    _refuse_reshaping(options)
    while not (layout := pems_layout(head.text) or find_header(head.text, header_rule(options))):
        if head.text.count("\n") > HEADER_WITHIN_LINES or not head.grow(options):
            raise InputError(f"{name} needs a header that names {WANTED}")
    check_columns(layout, name, options)

    scenario: Scenario
    cls, history = scenario_class(job.config), job.config.get("detectors", {}).get("history")
    if issubclass(cls, Corridor) and history and not options.file:
        _refuse_untimed_events(job.config["model"])
        scenario = cls.of_history(job.config, history)
    elif issubclass(cls, Corridor) and not options.file:
        say(f"With no detectors.file, the first {WARM_UP_INTERVALS} intervals calibrate.")
        notes: list[str] = []
        table = _warm_up(head, layout, options)
        _keep_one_spell(table, options, say)
        scenario = cls(job.config, gridded(table, options, notes))
    else:
        scenario = job.scenario
    for note in scenario.assumptions():
        say(note)
    if isinstance(scenario, Corridor) and scenario.model.ramps:
        say("Warning: a live run gets no readings of the ramps, and estimates their flows.")
    parts = {"model": scenario.model, "observation": scenario.observation, "filter": job.method()}
    sections = {role: section_of(part) for role, part in parts.items()}
    wiring = scenario.wiring() if isinstance(scenario, Corridor) else twin_wiring(scenario)
    # The order of day and month, and the decimal mark, are taken to be those of the calibration.
    settled = plain(options) | {
        k: wiring.get("options", {}).get(k) for k in ("day_first", "decimal")
    }
    clocks = (layout.header[k] for name, k in layout.places.items() if name in ("time", "hour"))
    if options.interval_end is True or (
        options.interval_end is None and any(map(is_an_end, clocks))
    ):
        settled["interval_end"] = wiring[
            "interval"
        ]  # A piece of the source is too short to show it.
    kind = job.config["scenario"].get("kind", "twin")
    road_labels = scenario.axis_labels().plain() if isinstance(scenario, Corridor) else None
    if road_labels and history and not options.file:  # History does not keep its unit of speed.
        road_labels["in_mph"] = "speed_mph" in layout.places or (
            road_labels["in_mph"] and "speed_kmh" not in layout.places
        )
    setup = Setup(kind, sections, job.settings.seed, wiring, vars(layout), settled, road_labels)
    return setup, head.text


def _refuse_reshaping(options: DetectorOptions) -> None:
    headers = [own for own in options.columns.values() if isinstance(own, str)]
    if "lane" in options.columns or len(set(headers)) < len(options.columns):
        raise InputError(
            "a live source needs a row for each station and time, over all lanes, with one role "
            "for each column; for a history of another shape, use filterbench calibrate first"
        )


def _refuse_untimed_events(model: dict[str, Any]) -> None:
    """History cannot say how long after the source's start an event comes."""
    for shock in (model.get("quake"), *(model.get("aftershocks") or [])):
        if isinstance(shock, dict) and shock.get("file") and shock.get("time_min") is None:
            raise InputError(f"give {shock['file']} as --event, which goes by the source's clock")


def _options(given: dict[str, Any]) -> DetectorOptions:
    with under("detectors"):
        return build(DetectorOptions, given)


class _Head:
    """The start of the source, kept until it can be used."""

    def __init__(self, lines: Lines, name: str, waiting: Callable[[], None]) -> None:
        self._lines, self.name, self.text, self._waiting = lines, name, "", waiting

    def grow(self, options: DetectorOptions) -> bool:
        self._waiting()
        if (more := self._lines.read()) is None:
            return False
        self.text += decode(more, self.name, options.encoding)
        if len(self.text) > limits.TABLE_BYTES:
            raise too_large(self.name, limits.TABLE_BYTES, "bytes before it can start")
        return True


def _warm_up(head: _Head, layout: Layout, options: DetectorOptions) -> Table:
    """The rows up to the first of one interval too many, however the text arrived."""
    parsed, ended = 0, False
    while True:
        # Parsing it all again for each small piece would cost the square of its length.
        if ended or len(head.text) > 1.05 * parsed or parsed < 200_000:
            table = read_rows(_in_one_layout(head.text, layout, options), head.name, layout)
            parsed = len(head.text)
            stamps = [
                c.codes for k, c in table.columns.items() if k in ("time", "date", *TIME_PARTS)
            ]
            codes = np.unique(stamps, axis=1, return_inverse=True)[1].ravel()
            firsts = sorted(
                {int(code): row for row, code in reversed(list(enumerate(codes)))}.values()
            )
            if len(firsts) > WARM_UP_INTERVALS:
                table.keep(table.lines < table.lines[firsts[WARM_UP_INTERVALS]])
                return table
            if ended:
                return table
        before = len(head.text)
        while not ended and len(head.text) == before:
            ended = not head.grow(options)


def _keep_one_spell(table: Table, options: DetectorOptions, say: Callable[[str], None]) -> None:
    """An outage or a wrong clock may put the rows too far apart for one grid."""
    own = replace(table, columns=dict(table.columns), dropped=Counter())
    try:
        seconds = row_times(own, prepared(own, options), [], whole=True).seconds
    except InputError:
        return  # Gridding reports it.
    times = np.unique(seconds[np.isfinite(seconds)])
    if len(steps := np.diff(times)) < 2:
        return
    starts = times[1:][steps > (limits.EMPTY_INTERVALS - WARM_UP_INTERVALS) * np.median(steps)]
    spells = starts.searchsorted(seconds, "right")
    if (is_apart := spells != np.bincount(spells).argmax()).any():
        table.keep(~np.isin(table.lines, own.lines[is_apart]))
        say(f"Warning: {is_apart.sum():,} rows are far in time from most, and do not calibrate.")


def _in_one_layout(text: str, first: Layout, options: DetectorOptions) -> str:
    """The text with no later header, and the rows below one in the columns of the first."""
    lines, own = list(split_lines(text)), first
    for index in range(first.header_lines, len(lines)):
        if layout := header_in(lines[index], options):
            own, lines[index] = layout, "\n"
        elif (own.places, own.delimiter) != (first.places, first.delimiter):
            cells, moved = (
                next(csv.reader([lines[index]], delimiter=own.delimiter), []),
                io.StringIO(),
            )
            named = {first.places.get(name): cells[k : k + 1] for name, k in own.places.items()}
            writer = csv.writer(moved, delimiter=first.delimiter, lineterminator="\n")
            writer.writerow("".join(named.get(k, [])) for k in range(len(first.header)))
            lines[index] = moved.getvalue()
    return "".join(lines)
