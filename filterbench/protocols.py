"""What only some models and observations can do. A filter that needs one refuses a pair without."""

from typing import Any, Protocol, runtime_checkable

__all__ = ["Mapped"]


@runtime_checkable
class Mapped(Protocol):
    """A model with places and moments that pictures should mark."""

    def landmarks(self) -> dict[str, Any]:
        """Plain data: `spans` as (name, start, end) positions, `events` as (name, time)."""
        ...
