"""`python -m manual [--check]`."""

import argparse
import sys

from .pages import FOLDER, all_pages, stale
from .source import undocumented


def main() -> int:
    parser = argparse.ArgumentParser("python -m manual", description="Write docs/reference/.")
    parser.add_argument("--check", action="store_true", help="write nothing; fail if it is stale")
    only_check, pages = parser.parse_args().check, all_pages()
    problems = [f"{name} has no docstring, `#:` comment or help" for name in undocumented(pages)]
    for name in stale(pages):
        if only_check:
            problems.append(f"docs/reference/{name} is stale: run `make reference`")
        elif name in pages:
            FOLDER.mkdir(exist_ok=True)
            (FOLDER / name).write_text(pages[name], encoding="utf-8")
        else:
            (FOLDER / name).unlink()
    for problem in problems:
        print(problem, file=sys.stderr)
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
