"""The pass back of the filters that carry a mean and a covariance, and what it keeps."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array, Indices

from .diffuse import smooth_diffuse_steps
from .kernels.square_roots import smooth_steps
from .normals import normal_of

#: The analyses of some steps, as the kernel `smooth_steps` takes them.
Kept = tuple[Array, Array, Indices]
_MOST_STACKED = 1000  # Steps. A copy of more would add much to the memory that the beliefs take.


def smoothed_moments(normals: Sequence[Array], n: int, later: Sequence[Kept] = ()) -> Array:
    """Means and variances (2, steps, n), from some steps' analyses and any `later` ones."""
    diffuse = [each for each in normals if each.shape != (2 + 2 * n, 2 * n)]
    parts = [
        normals[k : k + _MOST_STACKED] for k in range(len(diffuse), len(normals), _MOST_STACKED)
    ]
    found, white = [], None
    for part in reversed([*parts, *later]):
        means, *_ = kept = part if isinstance(part, tuple) else _stacked(part)
        found.append(np.empty((2, len(means), n)))
        white = normal_of(np.zeros(n), np.eye(n)) if white is None else white
        white = smooth_steps(white, kept, found[-1])
    if diffuse:
        found.append(np.empty((2, len(diffuse), n)))
        smooth_diffuse_steps(white, diffuse, found[-1])
    return np.concatenate(found[::-1], axis=1)


def _stacked(normals: Sequence[Array]) -> Kept:
    stack = np.array(normals)
    return stack[:, 0].copy(), stack, np.arange(len(stack))


class Window(NamedTuple):
    """The analyses that a later reading may still revise, and whether each step had a reading."""

    normals: list[Array]
    was_read: list[bool]

    @classmethod
    def of(cls, memory: Mapping[str, Array], latest: Array) -> "Window":
        """The window in a belief's memory, which ends with that belief's normal."""
        was_read = memory["was_read"].tolist() if "was_read" in memory else [False]
        return cls([*(memory[f"past_{k}"] for k in range(len(was_read) - 1)), latest], was_read)

    def extended(self, normal: Array, is_read: bool, lag: int) -> "Window":
        """With one more step, and back to the `lag`-th reading before the last."""
        normals, was_read = [*self.normals, normal], [*self.was_read, is_read]
        read = np.flatnonzero(was_read)
        first = read[-lag - 1] if len(read) > lag else 0
        return Window(normals[first:], was_read[first:])

    def memory(self) -> dict[str, Array]:
        past = {f"past_{k}": normal for k, normal in enumerate(self.normals[:-1])}
        return past | {"was_read": np.array(self.was_read)}
