"""Records a release for test_released.py. From tests/, with the release's own Python:

    CHECKOUT/.venv/bin/python -m support.release CHECKOUT released/COMMIT

What it writes is never rewritten.
"""

import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import filterbench
from support import surface
from support.environments import call

CLIPPED = "--plugin examples/clipped_enkf/clipped_enkf.py"
BRIDGES = "model.bridges_file=examples/bridges.csv"
# The commands of the manual, cut short. Four stations keep the stored files small.
EXPORT = "export readings.csv --force steps=56 observation.density_at=[16,18,21.9,24]"
CHECK = f"check clipped_enkf {CLIPPED}"
COMPARISONS = {
    "lorenz63": "--plugin examples/lorenz63.py -m model=lorenz63 "
    "filter=enkf,sqrt_enkf,bootstrap_pf runs=2 steps=40",
    "rossler": "--plugin examples/rossler.py -m model=rossler "
    "filter=enkf,sqrt_enkf,bootstrap_pf runs=2 steps=40",
    "clipped_enkf": f"-m filter=clipped_enkf,enkf,letkf {CLIPPED} filter.limit=1 runs=2 steps=50",
    "corridor": f"scenario=corridor detectors.file=readings.csv filter=mm_enkf {BRIDGES} "
    "model.quake.file=examples/event.geojson runs=1",
}
LIVE = (
    f"live growing.csv {BRIDGES} filter.members=12 --event examples/event.geojson --forecast 1 "
    "--checkpoint state.npz --output estimates.jsonl --once"
)
LINES_BEFORE_THE_CHECKPOINT = 1 + 46 * 4 + 2  # After the earthquake, and in mid-interval.


def run(words, folder):
    return call(sys.executable, "-m", "filterbench", *words.split(), cwd=folder)


def plain_python(folder):
    """The BEEQ that the example prints for each filter."""
    lines = call(sys.executable, "examples/plain_python.py", cwd=folder).splitlines()[1:-1]
    return {label: float(value) for label, value in (line.rsplit(None, 1) for line in lines)}


def can_run(name, folder):
    """Whether the release has the examples that this comparison names."""
    files = [word for word in COMPARISONS[name].split() if word.startswith("examples/")]
    return all((folder / file).exists() for file in files)


def comparison(name, folder, overrides=""):
    """Each filter's row of the summary, and each site's last damage probabilities."""
    run(f"{COMPARISONS[name]} {overrides} workers=1 out={name}", folder)
    summary = pd.read_csv(folder / name / "summary.csv", index_col="filter")
    timings = [column for column in summary if "seconds" in column]
    found = {
        label: row.dropna().to_dict() for label, row in summary.drop(columns=timings).iterrows()
    }
    if name == "corridor":
        damage = filterbench.open_results(folder / name).damage_probability
        found["damage"] = damage.sel({"filter": "mm_enkf"}).isel(step=-1).values.ravel().tolist()
    return found


def _record_live(work, to):
    to.mkdir()
    lines = (work / "readings.csv").read_text().splitlines(keepends=True)
    (work / "growing.csv").write_text("".join(lines[:LINES_BEFORE_THE_CHECKPOINT]))
    run(LIVE, work)
    before = (work / "estimates.jsonl").read_bytes()
    (to / "before.jsonl.gz").write_bytes(gzip.compress(before, mtime=0))
    shutil.copy(work / "state.npz", to)
    shutil.copy(work / "readings.csv", work / "growing.csv")
    run(LIVE, work)
    (to / "resumed.jsonl").write_bytes((work / "estimates.jsonl").read_bytes().removeprefix(before))


def record(checkout, to):
    if not Path(filterbench.__file__).is_relative_to(checkout):
        sys.exit(f"this Python imports {filterbench.__file__}, which is not the release's")
    to.mkdir(parents=True)
    made = shutil.ignore_patterns("__pycache__", "build", "*.egg-info")
    shutil.copytree(checkout / "examples", to / "examples", ignore=made)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        shutil.copytree(to / "examples", work / "examples")
        run(EXPORT, work)
        shutil.copy(work / "readings.csv", to)
        _record_live(work, to / "live")
        numbers = {name: comparison(name, work) for name in COMPARISONS if can_run(name, work)}
        numbers["plain_python"] = plain_python(work)
    for name, content in {"numbers": numbers, "surface": surface.record()}.items():
        (to / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    record(*(Path(word).resolve() for word in sys.argv[1:]))
