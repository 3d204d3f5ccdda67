"""A user's function of the state, applied to whole ensembles in the quickest way that is right."""

import copy
import logging
import multiprocessing
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType
from typing import Any, Literal, Self

import numpy as np
from numpy.random import Generator, default_rng

from ...errors import InputError, where_raised
from ...numerics.arrays import Array, as_floats, shaped
from ...numerics.memory_order import is_members_last
from ...plugins.fingerprint import fingerprint
from ...plugins.stopwatch import uncounted
from ..timeline import Timeline
from .arguments import Arguments
from .batched import AFFINE, CONSTANT, Escape, Tensor, Trace
from .compiled_loop import compiled_loop, is_compiled
from .formula import MOST_MEMBERS, Formula
from .purity import DRAWS, KEEPS_STATE, side_effect
from .rules import BatchedGenerator

#: How an ensemble is given: to a matrix, whole, as a stand-in, in a compiled loop, or in Python's.
Way = Literal["matrix", "rows", "batched", "compiled", "loop"]
# Taking a larger state apart into objects may be slower than calling member by member.
_MOST_OBJECTS = 6
_FLOATS = frozenset({float, np.float64})


class StateFunction:
    """`function` is a matrix, or takes a state and then any of `t`, `dt`, `u` and `rng`.

    Its meaning is that of a call for each member, unless it works only on the rows of an ensemble
    or is said to be `vectorized`. `states` (k, size) are typical ones, on which it is tried. One
    that needs `dt` or `u` is tried when it is put `on` a timeline.
    """

    #: What may do the work of stand-ins, for a function that is one.
    _formula: Formula | None = None

    def __init__(
        self, function: Callable[..., object] | Array, states: Array, vectorized: bool | None
    ) -> None:
        self._function: Any = function
        self.states, self._vectorized = states, vectorized
        self.way: Way = "loop"
        self.matrix: Array | None = None
        #: The shape in which it takes one state: (size,), (1, size) or (size, 1).
        self._shape = states.shape[1:]
        #: Its number of values; 0 until it has been tried.
        self.outputs = 0
        self.name = getattr(function, "__name__", type(function).__name__)
        if not callable(function):
            self.matrix, self.name = np.atleast_2d(as_floats(function, "the matrix")), "matrix"
            if self.matrix.shape[1:] != states.shape[1:] or not np.isfinite(self.matrix).all():
                raise InputError(f"the matrix must be finite, with {states.shape[1]} columns")
            self.way, self.outputs = "matrix", len(self.matrix)
        self.arguments = Arguments(function if callable(function) else None, self.name, True)
        self.is_random = self._takes_rng = "rng" in self.arguments.named
        #: Whether it has no effect but its result, so that it may be given stand-ins.
        self.is_pure = False
        if callable(function) and not self.arguments.lacking:
            self._choose_way()

    def on(self, timeline: Timeline) -> Self:
        """This function, with `dt` and `u` from the timeline."""
        placed = copy.copy(self)
        placed.arguments = self.arguments.on(timeline)
        placed.arguments.require()
        if {"dt", "u"} & self.arguments.named:
            placed._choose_way()
        return placed

    def guessed(self, steps: int) -> tuple[Timeline, int]:
        """A made-up timeline on which it works, and its number of values there."""
        faults: Counter[str] = Counter()
        for timeline in self.arguments.guesses(steps):
            placed = copy.copy(self)
            placed.arguments = self.arguments.on(timeline)
            try:
                placed._find_shape()
                return timeline, placed.outputs
            except InputError as error:
                faults[str(error)] += 1
        raise InputError(faults.most_common(1)[0][0])

    @property
    def is_self_contained(self) -> bool:
        """Whether it takes stand-ins and names nothing but the state, as `lambda x: x[0]` does.

        What it does can then never change.
        """
        if self.way != "batched" or type(self._function) is not FunctionType:
            return False
        code = self._function.__code__
        has_inner = any(isinstance(each, CodeType) for each in code.co_consts)
        return not (code.co_names or code.co_freevars or has_inner or self.arguments.defaults)

    # Calling it.

    def __call__(self, ensemble: Array, t: int, rng: Generator | None = None) -> Array:
        """(members, outputs)"""
        if self.matrix is not None:
            return ensemble @ self.matrix.T
        if self.way == "rows":
            result = self._plain(uncounted(ensemble.copy), t, rng)
            shape = (len(ensemble), self.outputs)
            return uncounted(shaped, result, shape, self._what, "members, values")
        if self.way == "batched" and len(ensemble) > 1:
            # A failure is not remembered, so no result depends on the calls before it.
            try:
                return self._at_once(ensemble, t, rng)
            except (Escape, Exception) as error:
                cause = _cause(error)
            results = self._looped(ensemble, t, rng)
            _advise(self.name, f"at some steps it {cause}")
            return results
        if self.way == "compiled" and len(ensemble) > 1:
            with suppress(Exception):  # Python's loop raises it again, in the user's own terms.
                return self._compiled(ensemble, t, rng)
        return self._looped(ensemble, t, rng)

    @property
    def _what(self) -> str:
        return f"the result of {self.name}"

    def _plain(self, states: Array, t: int, rng: Generator | None) -> Any:
        named = self.arguments.at(t)
        if self._takes_rng:
            named["rng"] = rng
        return self._function(states, **named)

    def _looped(self, ensemble: Array, t: int, rng: Generator | None) -> Array:
        if not self.outputs:
            self.arguments.require()
        states = uncounted(as_floats, ensemble, "the ensemble").reshape(len(ensemble), *self._shape)
        results, shape = np.empty((len(ensemble), self.outputs)), (self.outputs,)
        for member, state in enumerate(states):
            result = self._plain(state, t, rng)
            if not _is_vector(result, self.outputs):
                result = uncounted(shaped, result, shape, self._what, "values")
            results[member] = result
        return results

    def _at_once(self, ensemble: Array, t: int, rng: Generator | None) -> Array:
        if self._formula and len(ensemble) <= MOST_MEMBERS and (steps := self._formula.steps()):
            return steps.results(ensemble)
        return self.batched(ensemble, self.arguments.at(t), rng)[0]

    def batched(
        self,
        ensemble: Array,
        named: dict[str, Any],
        rng: Generator | None = None,
        by_member: dict[str, Array] | None = None,
        most_objects: int = _MOST_OBJECTS,
    ) -> tuple[Array, int]:
        """One call with stand-ins: the results (members, outputs), and their degree in the state.

        `by_member` are further arguments that differ between members, each (..., members). It may
        raise `Escape`, or whatever the function does on meeting a stand-in.
        """
        trace = Trace(members := len(ensemble), most_objects)
        states = np.array(ensemble.T, float, order="C")
        if len(self._shape) > 1:
            states = states.reshape(*self._shape, members)
        if rng is not None and self._takes_rng:
            named["rng"] = BatchedGenerator(rng, trace)
        for name, values in by_member.items() if by_member else ():
            named[name] = trace.stand_in(values, CONSTANT)
        result = self._function(Tensor(states, AFFINE, trace), **named)
        if trace.escaped:
            raise Escape(trace.escaped)
        return trace.rows(result, self.outputs, is_members_last(ensemble))

    def _compiled(self, ensemble: Array, t: int, rng: Generator | None) -> Array:
        named = self.arguments.at(t) | ({"rng": rng} if self._takes_rng else {})
        others = tuple((self.arguments.defaults | named).values())
        results = np.empty((len(ensemble), self.outputs))
        compiled_loop(self._function)(np.array(ensemble, float, order="C"), results, others)
        return results

    # Trying it.

    def _choose_way(self) -> None:
        self._formula, cause = None, side_effect(self._function)
        before = cause or fingerprint(self._function, exact=False)
        self._find_shape()
        if not cause and self.is_random and not self._takes_rng:
            cause = DRAWS
        elif not cause and fingerprint(self._function, exact=False) != before:
            cause = KEEPS_STATE
        self.is_pure = not cause and not is_compiled(self._function)
        if self.way == "rows" or self._vectorized is False:
            return
        if is_compiled(self._function):
            self.way, cause = "compiled", self._fault_of(self._compiled)
        elif not cause:
            self.way = "batched"
            cause = self._fault_of(lambda x, t, rng: self.batched(x, self.arguments.at(t), rng)[0])
            if not cause and not self.arguments.given and not self._takes_rng:
                self._formula = Formula.of(self._function, self._shape, self.outputs)
                if self._formula and self._fault_of(self._at_once):
                    self._formula = None
        if cause:
            self.way = "loop"
            _advise(self.name, f"it {cause}")

    def _fault_of(self, quick: Callable[[Array, int, Generator], Array]) -> str:
        """Why this way does not give what a call for each member gives; "" if it does."""
        t = self.arguments.tried_step
        # Draws come in another order for an ensemble, and in the same one for a single member.
        ensembles = self.states[:, None] if self._takes_rng else [self.states]
        try:
            with np.errstate(all="ignore"):
                for states in ensembles:
                    found = quick(states, t, default_rng(0))
                    # Numba's own generator cannot be seeded from here, and a loop shares no draw.
                    is_unseeded = self.way == "compiled" and self.is_random
                    if not is_unseeded and not agree(
                        found, self._looped(states, t, default_rng(0))
                    ):
                        return "gives other results for all members at once"
        except (Escape, Exception) as error:
            return _cause(error)
        return ""

    def _attempt(self, states: Array) -> Array | Exception:
        try:
            result = self._plain(states.copy(), self.arguments.tried_step, default_rng(0))
            return as_floats(result, self._what)
        except Exception as error:
            return error

    def _find_shape(self) -> None:
        """Find the form in which it takes states and inputs, and its number of values."""
        faults = []
        for form in self.arguments.forms():
            self.arguments = form
            for find in (self._as_vector_or_rows, self._as_column):
                try:
                    return find()
                except InputError as error:
                    faults.append(error)
        raise faults[0]

    def _draws(self, given: Array) -> bool:
        first, again = self._attempt(given), self._attempt(given)
        return self._takes_rng or (
            isinstance(first, np.ndarray)
            and isinstance(again, np.ndarray)
            and not np.array_equal(first, again, equal_nan=True)
        )

    def _as_vector_or_rows(self) -> None:
        states, vectorized, size = self.states, self._vectorized, self.states.shape[1]
        one = self._attempt(states[0])
        self.is_random = self._draws(states[0] if isinstance(one, np.ndarray) else states)
        takes_one = isinstance(one, np.ndarray) and one.ndim <= 1
        if isinstance(one, np.ndarray) and takes_one and not vectorized:
            self.way, self._shape, self.outputs = "loop", (size,), one.size
            return
        many = one if vectorized is False else self._attempt(states)
        if not isinstance(many, np.ndarray) or many.shape[:1] != states.shape[:1]:
            failure = many if vectorized else one
            cause = (
                where_raised(failure)
                if isinstance(failure, Exception)
                else f"it gave the shape {failure.shape}"
            )
            raise InputError(
                f"{self.name} must take a state ({size},) to a vector, or an "
                f"ensemble (members, {size}) to a row for each member: {cause}"
            )
        alone = one if takes_one else self._attempt(states[:1])
        if not self.is_random and isinstance(alone, np.ndarray) and not agree(alone, many[0]):
            raise InputError(
                f"{self.name} gives a member another result in an ensemble than alone: it mixes "
                "the rows, which are the members. Check its axes, or leave out vectorized=True"
            )
        self.way, self._shape, self.outputs = "rows", (1, size), many[0].size

    def _as_column(self) -> None:
        """For a function with the variables first, such as one of `x[0, :]`."""
        column = self.states[0][:, None]
        one = None if self._vectorized else self._attempt(column)
        if not isinstance(one, np.ndarray) or one.shape[1:] != (1,) or len(column) == 1:
            raise InputError("it does not take a column")
        # A function of rows may take a column for members that have one variable each.
        many = self._attempt(self.states)
        if isinstance(many, np.ndarray) and many.shape == (len(self.states), 1):
            raise InputError("it takes rows")
        self.is_random = self._draws(column)
        self.way, self._shape, self.outputs = "loop", column.shape, one.size


def _is_vector(result: Any, size: int) -> bool:
    """Whether it is plainly `size` floats, which need no check."""
    if type(result) is np.ndarray:
        return bool(result.shape == (size,) and result.dtype == float)
    if type(result) is tuple or type(result) is list:
        return len(result) == size and _FLOATS.issuperset(map(type, result))
    return size == 1 and type(result) in _FLOATS


def agree(first: Array, second: Array, scale: Array | None = None, share: float = 1e-4) -> bool:
    """To within a share of `scale`. By default that allows for float32, and an adaptive solver."""
    if first.size != second.size:
        return False
    first = first.reshape(second.shape)
    if scale is not None:
        return bool((abs(first - second) <= share * scale).all())
    top = abs(second).max(initial=0, where=np.isfinite(second))
    return bool(np.allclose(first, second, rtol=0, atol=share * top, equal_nan=True))


def _cause(error: BaseException) -> str:
    if isinstance(error, Escape):
        return str(error)
    return f"fails for all members at once, with {type(error).__name__}"


@cache
def _advise(name: str, reason: str) -> None:
    """Once, and not again from each worker."""
    if multiprocessing.parent_process() is None:
        logging.getLogger("filterbench").warning(
            f"{name} is called member by member, which is slow: {reason}. It is also quick under "
            "numba.njit, or written for rows with vectorized=True; vectorized=False hides this."
        )
