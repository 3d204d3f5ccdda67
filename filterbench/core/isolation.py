"""Keeps what a plugin does in one run from reaching the truth, or any other run."""

import copy
import random
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from .fingerprint import reachable
from .registry import Recipe, is_built_in

Parts = TypeVar("Parts", bound=tuple[object, ...])


def is_foreign(part: object) -> bool:
    """Whether using this object runs code that is not ours."""
    return not is_built_in(type(part)) or isinstance(part, Recipe)


def isolated(parts: Parts) -> Parts:
    """Copies of these objects if any is a plugin's, which may change itself or the others."""
    if not any(map(is_foreign, parts)):
        return parts
    try:
        return copy.deepcopy(parts)
    except Exception:  # One holds an open file, a lock or the like.
        return type(parts)(map(copy.copy, parts))


@contextmanager
def seeded_globals(rng: Generator, parts: Iterable[object] = ()) -> Iterator[None]:
    """Seed the global generators, and any that a plugin among `parts` keeps; then put them back.

    Otherwise its draws would depend on the order of the runs, and repeat in every worker.
    """
    held = list(reachable(part for part in parts if is_foreign(part)))
    own = [each for each in held if isinstance(each, np.random.BitGenerator)]
    legacy: list[Any] = [np.random, *(e for e in held if isinstance(e, np.random.RandomState))]
    plain: list[Any] = [random, *(each for each in held if type(each) is random.Random)]
    with ExitStack() as undo:
        for bits in own:
            undo.callback(setattr, bits, "state", bits.state)
            bits.state = type(bits)(rng.integers(2**63)).state
        for each in legacy:
            undo.callback(each.set_state, each.get_state(legacy=False))
            each.seed(rng.integers(2**32))
        for each in plain:
            undo.callback(each.setstate, each.getstate())
            each.seed(int(rng.integers(2**63)))
        yield
