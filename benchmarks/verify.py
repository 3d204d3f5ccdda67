"""`make verify`: run every study that has published figures, and fail if one is missed.

Words such as `dapper` choose studies, and those such as `seed=5` are passed on to each.
"""

import sys
from pathlib import Path

from filterbench.cli import main as filterbench
from filterbench.results.store import read_results
from filterbench.results.summary import published_match
from filterbench.run.compose import Composer


def verify(words: list[str], folder: Path) -> int:
    """The number of firm figures that were missed, and of studies that did not run whole."""
    composer, overrides = Composer(), [word for word in words if "=" in word]
    studies = [word for word in words if "=" not in word] or [
        name for name in composer.options("study") if "published" in composer.entry("study", name)
    ]
    faults, lines = 0, []
    for study in studies:
        out = folder / study
        if filterbench([f"study={study}", f"out={out}", *overrides]):
            faults += 1
            lines.append(f"{study}: some job failed")
        results = read_results([out], lines.append) if out.exists() else []
        matches = [(r, match) for r in results if (match := published_match(r))]
        if not matches:
            faults += 1
            lines.append(f"{study}: no job has a published figure")
        for result, match in matches:
            faults += match.is_missed and not match.is_soft
            job = " ".join(f"{key}={value}" for key, value in result.overrides.items())
            lines.append(f"{match.ours:7.3f} {match.listed:7g} {match.verdict:19} {job}")
    print("   ours  listed", *lines, f"{faults} missed" if faults else "None missed", sep="\n")
    return faults


if __name__ == "__main__":
    from tempfile import mkdtemp

    Path("results").mkdir(exist_ok=True)
    sys.exit(bool(verify(sys.argv[1:], Path(mkdtemp(prefix="verify-", dir="results")))))
