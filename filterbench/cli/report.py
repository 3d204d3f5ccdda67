"""`filterbench report DIR...`."""

from pathlib import Path

from .arguments import new_parser


def main(words: list[str]) -> int:
    parser = new_parser("report", "Build the report again from stored results, merging sweeps.")
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    parser.add_argument("--out", type=Path, help="where to write it (default: the first DIR)")
    parser.add_argument("--figures", choices=["pdf", "svg"], help="also save them in OUT/figures")
    # `out=DIR` is how the other commands spell it.
    flags = parser.parse_intermixed_args([f"--{w}" if w.startswith("out=") else w for w in words])

    from .sweeping import report_on

    first = flags.folders[0]
    out = flags.out or (first.parent if first.is_file() else first)
    report_on(flags.folders, out.expanduser().absolute(), flags.figures)
    return 0
