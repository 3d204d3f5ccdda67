"""What is asked of a model's methods and of an observation's alike."""

import pickle
import random
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from ..core.arrays import Array, as_floats
from ..core.guards import guards_lifted
from .budget import Budget
from .evidence import differ
from .findings import Fault, remark

_SEEDS = 4


class Call(NamedTuple):
    """A method with its arguments, of which the random generator is left out."""

    method: Callable[..., object]
    arguments: tuple[object, ...]
    draws: bool = False

    def __call__(self, seed: int = 0) -> object:
        return self.on(_copies(self.arguments), default_rng(seed))

    def on(self, arguments: tuple[object, ...], rng: Generator) -> object:
        return self.method(*arguments, rng) if self.draws else self.method(*arguments)


def _copies(arguments: tuple[object, ...]) -> tuple[object, ...]:
    return tuple(each.copy() if isinstance(each, np.ndarray) else each for each in arguments)


def member_counts(*widths: int) -> tuple[int, int, int]:
    """1, 2 and many. Many is none of the widths, lest a confusion of the axes pass."""
    many = 7
    while many in widths:
        many += 1
    return 1, 2, many


def global_randomness() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def conversions(calls: Mapping[str, Call], budget: Budget) -> str:
    """A remark, to end a detail with, on the results that are not float64 arrays."""
    converted = []
    for name, call in _paced(calls, budget):
        with guards_lifted():
            result = call()
        if type(result) is not np.ndarray:
            converted.append(f"{name} gives a {type(result).__name__}")
        elif result.dtype != float:
            converted.append(f"{name} gives {result.dtype}")
    return f"; {remark(', '.join(converted))}, which is made float64" if converted else ""


def inputs_unchanged(calls: Mapping[str, Call], budget: Budget) -> str:
    writers = []
    for name, call in _paced(calls, budget):
        given = _copies(call.arguments)
        with guards_lifted():
            call.on(given, default_rng(0))
        if pickle.dumps(given) != pickle.dumps(_copies(call.arguments)):
            writers.append(name)
    if writers:
        return remark(
            f"an argument is changed in place by {', '.join(writers)}. That is harmless here, "
            'since a method is handed copies unless it declares "keeps_arguments"'
        )
    return f"{', '.join(calls)} leave their arguments as they were"


def determinism(calls: Mapping[str, Call], budget: Budget) -> str:
    names = list(calls)
    for turn in budget.paced(_SEEDS * len(names), "pairs of calls"):
        seed, name = turn // len(names), names[turn % len(names)]
        before = global_randomness()
        first, second = (as_floats(calls[name](seed), name) for _ in range(2))
        if global_randomness() != before:
            advice = (
                "draw from the `rng` that is passed in" if calls[name].draws else "draw nothing"
            )
            raise Fault(f"{name} uses a global random generator; {advice}")
        if not np.array_equal(first, second, equal_nan=True):
            raise Fault(
                f"two equal calls of {name} differ; draw only from the `rng` that is passed in, "
                "and keep nothing on self that changes from call to call"
            )
    return f"equal calls of {', '.join(names)} give equal results"


def require_seed_matters(name: str, copies: Callable[[Generator], Array]) -> None:
    """`copies(rng)` has rows that only noise can tell apart."""
    first, *others = (copies(default_rng(seed)) for seed in range(_SEEDS))
    is_noisy = differ(first, first[:1]).any()
    if is_noisy and all(np.array_equal(first, each, equal_nan=True) for each in others):
        raise Fault(
            f"{name} gives the same noise whatever the seed, or treats equal members differently; "
            "draw from the `rng` that is passed in, and make no generator of your own"
        )


def _paced(calls: Mapping[str, Call], budget: Budget) -> Iterator[tuple[str, Call]]:
    items = list(calls.items())
    return (items[turn] for turn in budget.paced(len(items), "calls"))
