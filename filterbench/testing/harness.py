"""What all checks share: how one ends, the time it may take, and how it calls a component."""

import math
import pickle
import random
import time
from collections.abc import Callable, Iterator, Mapping
from statistics import median_low
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from ..core.interfaces import Belief, Filter
from ..core.loop import Assimilation
from ..errors import InputError, Refusal, where_raised
from ..numerics.arrays import Array, as_floats
from ..plugins.boundary import guards_lifted
from ..scenarios.base import Scenario
from ..scores.marginals import mean_and_sd
from .statistics import differ

# How a check ends: it returns what it found, or raises `Fault` or `Skip`.


class Finding(NamedTuple):
    """The outcome of one check. After a FAIL, `detail` says what to do."""

    #: The check's name.
    check: str
    #: Whether it passed, failed or had no verdict.
    outcome: Literal["pass", "FAIL", "skip"]
    #: What was measured, what is wrong, or why it was skipped.
    detail: str

    def __str__(self) -> str:
        return f"{self.outcome}  {self.check}: {self.detail}"


class Fault(Exception):
    """What is wrong, and what to do about it."""


class Skip(Exception):
    """Why a check has no verdict."""


def remark(text: str) -> str:
    """The detail of a pass that the author should still read."""
    return f"remark: {text}"


def finding_of(name: str, check: Callable[[], str]) -> Finding:
    try:
        # The checks look for NaN and overflow themselves.
        with np.errstate(all="ignore"):
            return Finding(name, "pass", check())
    except (Skip, Refusal) as reason:
        return Finding(name, "skip", str(reason))
    except (Fault, InputError) as fault:
        return Finding(name, "FAIL", str(fault))
    except Exception as error:
        return Finding(name, "FAIL", where_raised(error))


# The time that checks may take, and loops that keep to it.

# The first turns may load or compile code, so the pace is the median of at least this many.
_TURNS_TO_MEASURE = 5
_LARGEST_BATCH = 256
_QUICK_BATCH_SECONDS = 0.5


class OutOfTime(Skip):
    ADVICE = "give more time with --seconds"

    def __init__(self, progress: str) -> None:
        super().__init__(f"{progress}; {self.ADVICE}")


class Budget:
    """A deadline. It is looked at between calls to a plugin, and cannot interrupt one."""

    def __init__(self, seconds: float = math.inf, clock: Callable[[], float] = time.monotonic):
        self._clock, self._end = clock, clock() + seconds

    @property
    def left(self) -> float:
        return self._end - self._clock()

    def share(self, part: float) -> "Budget":
        """A budget of this part of the time that is left."""
        return Budget(part * self.left, self._clock)

    def paced(self, turns: int, what: str, least: int | None = None) -> Iterator[int]:
        """0, 1, ... up to `turns`, or as far as time allows if that is at least `least`.

        `OutOfTime` comes as soon as the pace shows that they will not fit, to spare the time.
        """
        least = turns if least is None else least
        taken: list[float] = []
        for turn in range(turns):
            pace = median_low(taken) if turn >= _TURNS_TO_MEASURE else 0.0
            if turn < least and pace * (least - turn) >= self.left:
                cost = f"would take {pace * least:.3g} s, which is too long"
                raise OutOfTime(
                    f"{least} {what} {cost}"
                    if pace
                    else f"time ran out at {turn} of {least} {what}"
                )
            if pace >= self.left:
                return
            began = self._clock()
            yield turn
            taken.append(self._clock() - began)

    def gathered(self, draw: Callable[[int], Array], most: int, least: int, what: str) -> Array:
        """From `least` to `most` rows of `draw(count)`, in batches that grow while quick."""
        batches: list[Array] = []
        count, size, pace = 0, 1, math.inf
        while count < most and self.left > 0:
            began = self._clock()
            batches.append(draw(size))
            count, taken = count + size, self._clock() - began
            pace = min(pace, taken / size)
            if taken < _QUICK_BATCH_SECONDS:
                size *= 2
            elif len(batches) >= _TURNS_TO_MEASURE and pace * (least - count) > self.left:
                break
            size = min(size, _LARGEST_BATCH, most - count)
        if count < least:
            raise OutOfTime(f"time allows fewer than the {least} {what} that a verdict needs")
        return np.concatenate(batches)


# Runs of a filter that keep to a budget.


def started(method: Filter, scenario: Scenario, seed: int = 0) -> Assimilation:
    parts = method, scenario.model, scenario.observation
    return Assimilation(*parts, default_rng(seed), scenario.steps)


def beliefs(
    method: Filter,
    scenario: Scenario,
    readings: Array,
    budget: Budget,
    repeats: int = 1,
    least: int | None = None,
) -> Iterator[Belief]:
    """The belief after each reading, for one seed after another. The next cycle may change it."""
    for turn in budget.paced(repeats * len(readings), "cycles", least):
        seed, row = divmod(turn, len(readings))
        if not row:
            cycles = started(method, scenario, seed)
        yield cycles.advance(readings[row])


def moments(belief: Belief) -> Array:
    """The means and the sds, (2, size)."""
    return np.array(mean_and_sd(belief, slice(None)))


# What is asked of a model's methods and of an observation's alike.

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
    """1, 2 and a larger count. That differs from every width, so that swapped axes show."""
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
