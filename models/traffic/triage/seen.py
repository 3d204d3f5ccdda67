"""What was seen of the bridges: in corridor runs and live outputs, and by inspectors."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.errors import InputError, unknown
from filterbench.io import limits
from filterbench.io.numbers import parse_measure
from filterbench.io.table import named_columns, read_table
from filterbench.io.text import read_bytes

FINDINGS = ("closed", "restricted", "sound")
#: Said of an overpass. It is no verdict, since nothing shows the traffic on it.
BLOCKED = "blocked beneath"
_WORST_FIRST = ("closed", "restricted", BLOCKED, "unknown", "open")
_GREATEST_ZONE_SECONDS = 14 * 3600


class Seen(NamedTuple):
    bridge: str
    verdict: str
    probability: float
    reason: str
    #: As its source writes it: ISO 8601, or a twin's minute.
    time: str = ""


def bridge_key(name: str) -> str:
    """A structure number, without the zeros and spaces that a spreadsheet may lose."""
    return re.sub(r"\s", "", name).upper().lstrip("0")


def traffic_showed(paths: Sequence[Path], quake_seconds: float, notes: list[str]) -> list[Seen]:
    """For each bridge, the worst of what the runs last showed since the earthquake."""
    worst: dict[str, Seen] = {}
    for path in paths:
        runs = list(_runs(path))
        latest = [each for run in runs for each in _latest(run, quake_seconds)]
        if not latest:
            why = "all come before the earthquake" if any(runs) else "judge no bridge"
            notes.append(f"Warning: the results in {path} {why}, and are not used.")
        for each in latest:
            own = worst.setdefault(each.bridge, each)
            worst[each.bridge] = min(own, each, key=lambda s: _WORST_FIRST.index(s.verdict))
    return list(worst.values())


def _latest(run: Iterable[Seen], quake_seconds: float) -> Iterable[Seen]:
    """`unknown` clears nothing: a bridge that held traffic up stays so until it is seen open."""
    latest: dict[str, Seen] = {}
    is_after: dict[str, bool] = {}
    for each in run:
        if each.time not in is_after:
            is_after[each.time] = _may_follow(each.time, quake_seconds)
        was_held = each.bridge in latest and latest[each.bridge].verdict in FINDINGS
        if is_after[each.time] and not (was_held and each.verdict == "unknown"):
            latest[each.bridge] = each
    return latest.values()


def _may_follow(time: str, quake_seconds: float) -> bool:
    try:
        moment = datetime.fromisoformat(time)
    except ValueError:  # A twin's minute.
        return True
    doubt = _GREATEST_ZONE_SECONDS * (moment.tzinfo is None)
    return not moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() + doubt <= quake_seconds


def _runs(path: Path) -> Iterator[list[Seen]]:
    """Each job's or live output's verdicts, in order of time."""
    if not path.is_dir():
        yield from _of_jobs(path) if ".csv" in path.suffixes else [_of_live(path)]
        return
    files = [
        *path.glob("verdicts.csv"),
        *path.glob("overpasses.csv"),
        *sorted(path.glob("*.jsonl")),
    ]
    if not files:
        raise InputError(f"{path} holds no verdicts.csv, and no output of live named *.jsonl")
    for file in files:
        yield from _runs(file)


def _columns(path: Path, aliases: dict[str, str], *required: Sequence[str]) -> pd.DataFrame:
    content, wanted = (
        read_bytes(path, limits.TABLE_BYTES),
        " and ".join(each[0] for each in required),
    )
    table = read_table(content, path, named_columns(aliases, *required), wanted, None, [])
    if table.misfits:
        raise InputError(f"{path}, line {table.misfits[0]}: the row does not fit the header")
    found = pd.DataFrame({name: own.names() for name, own in table.columns.items()}, table.lines)
    return found.reindex(columns=list(dict.fromkeys(aliases.values())), fill_value="")


def _of_jobs(path: Path) -> Iterator[list[Seen]]:
    names = (*Seen._fields, "filter", "scenario", "job", "lasts")
    rows = _columns(path, {name: name for name in names}, ["bridge"], ["verdict", "lasts"])
    rows.loc[rows.lasts == "1", "verdict"] = BLOCKED
    rows = rows[(rows.lasts != "0") & ~rows.reason.str.contains("baseline|had diverged")]
    if len(odd := rows.index[~rows.verdict.isin(_WORST_FIRST)]):
        raise InputError(
            f"{path}, line {odd[0]}: {unknown('verdict', rows.verdict[odd[0]], _WORST_FIRST)}"
        )
    # All filters give the same verdicts, but for this one's own rule, which is less often right.
    if (rows["filter"] != "california").any():
        rows = rows[rows["filter"] != "california"]
    chances = rows.probability.map(
        {text: parse_measure(text) for text in rows.probability.unique()}
    )
    for _, job in rows.assign(probability=chances.astype(float)).groupby(
        ["scenario", "job", "filter"]
    ):
        yield list(map(Seen._make, job[list(Seen._fields)].itertuples(index=False)))


def _of_live(path: Path) -> list[Seen]:
    if not path.is_file():
        raise InputError(f"{path} does not exist")
    found: list[Seen] = []
    last = None
    with path.open("rb") as file:
        for line in file:
            # The last line may be half written, and some lines are no estimates.
            with suppress(ValueError, KeyError, TypeError):
                estimate = json.loads(line)
                found += [
                    Seen(
                        name,
                        own["verdict"],
                        own["probability"] or np.nan,
                        own["reason"],
                        str(estimate["time"]),
                    )
                    for name, own in estimate["verdicts"].items()
                    if own["verdict"] in _WORST_FIRST
                ]
                last = estimate
    if last is None:
        raise InputError(f"{path} is no output of filterbench live with verdicts")
    return found + [
        Seen(name, BLOCKED, each["probability"], "", str(last["time"]))
        for each in last.get("bottlenecks", ())
        for name in each.get("beneath", ())
    ]


def inspectors_found(path: Path, notes: list[str]) -> list[Seen]:
    """Of two rows of one bridge, the later stands."""
    aliases = dict.fromkeys(
        ("bridge", "name", "structure_number", "structure_number_008"), "bridge"
    )
    aliases |= dict.fromkeys(("finding", "verdict", "status", "found"), "finding")
    aliases |= dict.fromkeys(("note", "notes", "remarks"), "note")
    found: dict[str, Seen] = {}
    for line, bridge, finding, note in _columns(
        path, aliases, ["bridge"], ["finding"]
    ).itertuples():
        if not finding:  # Not inspected yet.
            continue
        if (word := finding.lower()) not in FINDINGS:
            raise InputError(f"{path}, line {line}: {unknown('finding', finding, FINDINGS)}")
        if bridge in found and found[bridge].verdict != word:
            notes.append(f"Assumed: the later finding of {bridge} stands, which is {word}.")
        found[bridge] = Seen(bridge, word, 1.0, note)
    return list(found.values())
