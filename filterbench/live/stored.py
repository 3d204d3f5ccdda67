"""A belief as the named arrays of a checkpoint."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array
from ..core.errors import BrokenContract
from ..core.interfaces import Belief
from ..core.protocols import Grown


def belief_arrays(belief: Belief) -> dict[str, Array]:
    own = {
        "ensemble": belief.ensemble,
        "log_weights": belief.log_weights,
        "variance": belief.variance,
    }
    arrays = {name: values for name, values in own.items() if values is not None}
    for name, values in belief.memory.items():
        # NumPy would pickle anything else, and a checkpoint is never unpickled.
        if np.asarray(values).dtype.hasobject:
            raise BrokenContract(f"a checkpoint holds arrays, and the memory {name!r} is none")
        arrays[f"memory.{name}"] = np.asarray(values)
    arrays |= {f"findings.{name}": values for name, values in belief.findings.items()}
    inner = {f"revised.{t}": each for t, each in belief.revised.items()}
    for prefix, each in (
        inner | ({"forecast": belief.forecast} if belief.forecast else {})
    ).items():
        bare = Belief(each.ensemble, each.log_weights, each.variance)
        arrays |= {f"{prefix}.{name}": values for name, values in belief_arrays(bare).items()}
    return arrays


def belief_from(arrays: Mapping[str, Array]) -> Belief:
    revised, forecast = _below("revised", arrays), _below("forecast", arrays)
    times = sorted({int(name.partition(".")[0]) for name in revised})
    return Belief(
        arrays["ensemble"],
        arrays.get("log_weights"),
        arrays.get("variance"),
        _below("memory", arrays),
        findings=_below("findings", arrays),
        forecast=belief_from(forecast) if forecast else None,
        revised={t: belief_from(_below(str(t), revised)) for t in times},
    )


def _below(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    start = f"{prefix}."
    return {name.removeprefix(start): v for name, v in arrays.items() if name.startswith(start)}


def migrated(old: Belief, fresh: Belief, model: Grown) -> Belief | None:
    """A belief in an earlier release's columns, in today's. `fresh` is the filter's at time 0."""
    if (ensemble := model.from_earlier(old.ensemble)) is None:
        return None
    memory = {}
    for name, values in fresh.memory.items():
        kept = old.memory.get(name, values)
        if kept.shape != values.shape and kept.shape[-1:] == old.ensemble.shape[-1:]:
            kept = np.asarray(model.from_earlier(kept))
        # What is laid out by sensor or by pair of columns has to be learnt again.
        memory[name] = kept if kept.shape == values.shape else values
    variance = None if old.variance is None else fresh.variance
    shapes = [{name: v.shape for name, v in each.findings.items()} for each in (old, fresh)]
    findings = old.findings if shapes[0] == shapes[1] else fresh.findings
    return Belief(ensemble, old.log_weights, variance, memory, findings=findings)
