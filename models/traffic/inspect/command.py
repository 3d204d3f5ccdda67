"""`filterbench inspect FILE...`."""

from pathlib import Path

from filterbench.cli.arguments import add_config_flags, composer_for, new_parser
from filterbench.errors import InputError

_EXAMPLES = """\
It takes detector, event and bridge files, and the settings of scenario=corridor.

examples:
  filterbench inspect readings.csv
  filterbench inspect readings.csv bridges.csv event.geojson detectors.timezone=America/Chicago
"""


def main(words: list[str]) -> int:
    parser = new_parser("inspect", "Show what is understood of files.", _EXAMPLES)
    add = parser.add_argument
    add("words", nargs="+", metavar="FILE", help="files, folders or patterns; and key=value")
    add("--picture", type=Path, metavar="FILE", help="a new PNG (default: a temporary one)")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)
    overrides = [word for word in flags.words if _is_setting(word)]
    names = [word for word in flags.words if word not in overrides]
    if flags.picture and flags.picture.exists():
        raise InputError(f"{flags.picture} exists; name a new file for the picture")

    from filterbench.run.plan import make_plan

    from ..corridor import Corridor
    from ..files.physics_columns import quoted
    from .kinds import other_kind
    from .readings import show_readings

    readings, given = [], {word.partition("=")[0] for word in overrides}
    found: dict[str, str] = {}
    for name in names:
        if not (kind := other_kind(Path(name).expanduser())):
            readings.append(name)
            continue
        print(f"{name}: {kind.words}")
        if kind.key in found:
            print(f"  The command below takes only {found[kind.key]} as {kind.key}.")
        found.setdefault(kind.key, name)
    settings = [f"{key}={quoted(name)}" for key, name in found.items() if key not in given]
    if readings:
        listed = ",".join(map(quoted, readings))
        settings.insert(0, "detectors.file=" + (f"[{listed}]" if readings[1:] else listed))
    elif "detectors.file" not in given:
        if not names:
            raise InputError("name a file to inspect")
        print("With a detector file as well, inspect gives the command to run.")
        return 0
    settings = ["scenario=corridor", *settings, *overrides]
    config = make_plan(settings, False, composer_for(flags)).jobs[0].config
    loaded = [f"--plugin={path}" for path in flags.plugin]
    loaded += [f"--config-dir={path}" for path in flags.config_dir]
    show_readings(config, Corridor.section(config, "detectors"), settings + loaded, flags.picture)
    return 0


def _is_setting(word: str) -> bool:
    key, equals, _ = word.partition("=")
    return bool(equals) and "/" not in key and not Path(word).exists()
