"""What a score is to the loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..core.interfaces import Belief


class Variable(NamedTuple):
    """One result of one run. A `kept` one is large, and is stored for the first few runs only."""

    dims: tuple[str, ...]
    values: Any
    units: str
    description: str
    kept: bool = False
    #: For some of its dimensions, the name of each entry.
    labels: Sequence[tuple[str, Sequence[str]]] = ()


class Collector(ABC):
    """Watches one run, and then gives its results."""

    @abstractmethod
    def __call__(self, t: int, belief: Belief) -> None:
        """Take note of the belief at time `t`."""

    @abstractmethod
    def results(self) -> dict[str, Variable]:
        """The results by name. Times that the run never reached hold NaN."""
