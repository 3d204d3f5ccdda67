"""Keeps what a component does in one run from reaching the truth, or any other run."""

import copy
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from .declarations import declared
from .fingerprint import reachable

Parts = TypeVar("Parts", bound=tuple[object, ...])


def is_stateless(part: object) -> bool:
    """Whether it declares that runs and threads may share it."""
    return "stateless" in declared(part)


def isolated(parts: Parts) -> Parts:
    """Copies of these objects, unless all are stateless: one may change itself or the others."""
    if all(map(is_stateless, parts)):
        return parts
    try:
        return copy.deepcopy(parts)
    except Exception:  # One holds an open file, a lock or the like.
        return type(parts)(map(copy.copy, parts))


@contextmanager
def seeded_globals(rng: Generator, parts: Iterable[object] = ()) -> Iterator[None]:
    """Seed the global generators, and any that one of the `parts` keeps; then put them back.

    Otherwise their draws would depend on the order of the runs, and repeat in every worker.
    """
    held = list(reachable(part for part in parts if not is_stateless(part)))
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
        if torch := sys.modules.get("torch"):
            _seed_torch(torch, rng, held, undo)
        yield


def _seed_torch(torch: Any, rng: Generator, held: list[object], undo: ExitStack) -> None:
    """PyTorch's generator on the processor, those of the GPUs in use, and any among `held`."""
    # A copy, so that importing PyTorch changes no other draw.
    seeds = copy.deepcopy(rng).spawn(1)[0]
    on_gpus = torch.cuda.default_generators if torch.cuda.is_initialized() else ()
    own = [each for each in held if isinstance(each, torch.Generator)]
    for each in (torch.default_generator, *on_gpus, *own):
        undo.callback(each.set_state, each.get_state())
        each.manual_seed(int(seeds.integers(2**63)))
