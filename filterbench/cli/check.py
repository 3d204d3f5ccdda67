"""`filterbench check FILTER`."""

from ..core.errors import InputError
from .arguments import add_config_flags, composer_for, new_parser


def main(words: list[str]) -> int:
    parser = new_parser("check", "Test that a filter is right, before it is compared.")
    parser.add_argument("filter", metavar="FILTER")
    parser.add_argument("overrides", nargs="*", metavar="filter.key=value")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)

    from ..sweep.plan import make_plan
    from ..testing import check_filter

    for word in flags.overrides:
        if not word.lstrip("+").startswith("filter."):
            raise InputError(
                f"check has scenarios of its own, and takes only filter.*, not {word!r}"
            )
    chosen = ["scenario=linear", f"filter={flags.filter.removeprefix('filter=')}", *flags.overrides]
    findings = check_filter(make_plan(chosen, False, composer_for(flags)).jobs[0].method())
    print(*findings, sep="\n")
    return int(any(finding.outcome == "FAIL" for finding in findings))
