"""`filterbench report DIR...`."""

from pathlib import Path

from .arguments import new_parser


def main(words: list[str]) -> int:
    parser = new_parser("report", "Build the report again from stored results, merging sweeps.")
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="stored results")
    parser.add_argument("--out", type=Path, help="where to write it (default: the first DIR)")
    parser.add_argument(
        "--figures", choices=["pdf", "svg"], help="also save each figure in OUT/figures"
    )
    parser.add_argument(
        "--rank-by", "--rank_by", metavar="SCORE", help="the column of summary.csv that ranks"
    )
    # `out=DIR` is how the other commands spell it.
    keys = ("out=", "rank_by=")
    flags = parser.parse_intermixed_args([f"--{w}" if w.startswith(keys) else w for w in words])

    from .sweeping import report_on

    first = flags.folders[0]
    out = flags.out or (first.parent if first.is_file() else first)
    report_on(flags.folders, out.expanduser().absolute(), flags.figures, rank_by=flags.rank_by)
    return 0
