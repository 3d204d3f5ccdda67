"""What a stranger's copy of a built-in, or an empty subclass of it, is charged beside it."""

import inspect
import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import filterbench as fb
from filterbench.filters import EnsembleKalmanFilter, Prior
from filterbench.plugins.registry import load_file, lookup
from filterbench.scores.panel import Keep
from filterbench.scores.run import score_run

_ROUNDS = 15
_FILTERS = ("enkf", "sqrt_enkf", "letkf", "bootstrap_pf")


def copied_out(role: str, name: str, folder: Path) -> Any:
    """The class from a copy of its source file, which is loaded as `--plugin` loads it."""
    source = Path(inspect.getfile(lookup(role, name))).read_text(encoding="utf-8")
    file = folder / f"copy_of_{name}.py"
    file.write_text(re.sub(r'@register\("(\w+)"\)', r'@register("copy_of_\1")', source), "utf-8")
    load_file(file)
    return lookup(role, f"copy_of_{name}")


def strangers(part: Any, role: str, name: str, folder: Path) -> list[Any]:
    """The part's settings, in its file's copy and in an empty subclass."""
    subclass = type("Same", (type(part),), {"__module__": "stranger"})
    return [cls(**part.plain_settings()) for cls in (copied_out(role, name, folder), subclass)]


class HalfGain(EnsembleKalmanFilter):
    """The equations of `denkf`, with nothing declared."""

    def analyse(self, prior: Prior, rng: np.random.Generator) -> fb.Array:
        return prior.ensemble + prior.gain()(prior.innovation - prior.predicted_anomalies / 2)


def _charged(pairs: list[tuple[fb.Scenario, fb.Filter]]) -> str:
    """The others' `cpu_seconds` over the first's: the median of rounds in which all take turns."""
    runs = [partial(score_run, s, f, s.trial(0, 0), 0, 0, Keep(runs=0)) for s, f in pairs]
    errors = [run()["error_series"].values for run in runs]
    seconds = np.array([[run()["cpu_seconds"].values for run in runs] for _ in range(_ROUNDS)])
    ratios = np.median(seconds[:, 1:] / seconds[:, :1], axis=0)
    is_same = all(np.array_equal(each, errors[0]) for each in errors)
    cycle = np.median(seconds[:, 0]) / pairs[0][0].steps
    numbers = (
        "the same numbers"
        if is_same
        else f"errors within {np.max(abs(np.divide(errors, errors[0]) - 1)):.0e}"
    )
    return f"{' and '.join(f'{r:.2f}×' for r in ratios)} its {cycle * 1e6:.0f} µs, {numbers}"


def against_built_ins() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("lorenz96", "i155_high"):
            scenario = fb.load_scenario(name, "steps=400")
            for each in _FILTERS:
                method = fb.load_filter(each, name)
                methods = [method, *strangers(method, "filter", each, Path(folder))]
                found = _charged([(scenario, one) for one in methods])
                yield f"{each} on {name}, its copy and its subclass: {found}"
            method = fb.load_filter("denkf", name)
            found = _charged([(scenario, method), (scenario, HalfGain(**method.plain_settings()))])
            yield f"denkf on {name}, with nothing declared: {found}"
        model, method = fb.load_scenario("lorenz96").model, fb.load_filter("enkf", "lorenz96")
        models = [model, *strangers(model, "model", "lorenz96", Path(folder))]
        twins = [fb.Twin(each, fb.models.DirectSensors(each), 400) for each in models]
        found = _charged([(twin, method) for twin in twins])
        yield f"lorenz96 under enkf, its copy and its subclass: {found}"
