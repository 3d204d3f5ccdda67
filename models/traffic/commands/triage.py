"""`filterbench triage INVENTORY --event FILE ...`: lists which bridges to inspect first."""

from pathlib import Path
from typing import TYPE_CHECKING

from filterbench.cli.arguments import new_parser
from filterbench.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_EXAMPLES = """\
FOLDER gets inspection.html, inspection.csv and bridges.geojson.

examples:
  filterbench triage CA22.txt --event grid.xml --out list
  filterbench triage CA22.txt retrofits.csv --event grid.xml --results north south live.jsonl \\
      --findings findings.csv --out list
"""
_PRINTED = 10


def main(words: list[str]) -> int:
    parser = new_parser(
        "triage", "List which bridges to inspect first after an earthquake.", _EXAMPLES
    )
    add = parser.add_argument
    add(
        "inventory",
        type=Path,
        nargs="+",
        metavar="INVENTORY",
        help="FHWA's delimited file, or a plain table. Later ones add bridges, or replace their "
        "items",
    )
    add(
        "--event",
        type=Path,
        required=True,
        metavar="FILE",
        help="a ShakeMap grid; or for a rough list, USGS GeoJSON or QuakeML",
    )
    add("--event-id", metavar="ID", help="which event, of a file of several")
    add(
        "--results",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FOLDER",
        help="the out folders of corridor runs, or outputs of live",
    )
    add(
        "--findings",
        type=Path,
        metavar="FILE",
        help="a table of each inspected bridge and its finding: sound, restricted or closed",
    )
    add(
        "--out",
        type=Path,
        default=Path("inspection"),
        metavar="FOLDER",
        help="for the list (default: %(default)s)",
    )
    flags = parser.parse_args(words)

    from filterbench.report.tables import Table
    from filterbench.report.terminal import as_text

    from ..earthquake.hazus import classified
    from ..io.events import read_event
    from ..triage.files import about, chance_in_words, headline, write_list
    from ..triage.priority import inspection_list
    from ..triage.seen import inspectors_found, traffic_showed
    from ..triage.shaking import with_chances

    notes: list[str] = []
    event = read_event(flags.event, flags.event_id, {"time": 0})
    if not event.version.shakes:
        raise InputError(
            f"{flags.event}: the event {event.id} is no earthquake ({event.version.kind})"
        )
    bridges = with_chances(classified(_inventory(flags.inventory, notes)), event, notes)
    traffic = traffic_showed(flags.results, event.time, notes)
    findings = inspectors_found(flags.findings, notes) if flags.findings else []
    rows = inspection_list(bridges, traffic, findings, notes)
    page = write_list(flags.out, rows, event, notes)

    first = rows[:_PRINTED].fillna({"carries": "", "crosses": ""})
    first["p_extensive"] = first.p_extensive.map(chance_in_words)
    shown = ["priority", "bridge", "carries", "crosses", "p_extensive", "verdict"]
    cells = first[shown].astype(str).to_numpy().tolist()
    header = ["#", "bridge", "carries", "crosses", "extensive damage", "verdict"]
    print(*notes, sep="\n")
    print(
        "",
        as_text([Table(about(event), header, cells, (1, 2, 3, 5), [], headline(rows))]),
        sep="\n",
    )
    print(f"\nThe whole list: {page}")
    return 0


def _inventory(paths: list[Path], notes: list[str]) -> "pd.DataFrame":
    import pandas as pd

    from ..io.inventory import read_inventory
    from ..triage.seen import bridge_key

    items = read_inventory(paths[0], notes).reset_index(drop=True)
    for path in paths[1:]:
        later = read_inventory(path, notes)
        keys, own = items.name.map(bridge_key), later.name.map(bridge_key)
        # Two states may use one number, so an inventory only adds.
        is_known = own.isin(keys) & (not later.attrs["is_nbi"])
        changes = later[is_known].drop(columns="name").set_index(own[is_known])
        items.update(
            changes[~changes.index.duplicated("last")].reindex(keys).set_index(items.index)
        )
        items = pd.concat([items, later[~is_known]], ignore_index=True)
        notes.append(f"{path} changes {is_known.sum():,} bridges, and adds {(~is_known).sum():,}.")
    return items
