"""What only some models, observations and filters can do."""

from .core.protocols import (
    Adaptable,
    Corroborating,
    Drifting,
    LinearForm,
    LinearGaussian,
    LinearSensors,
    Mapped,
    Pointwise,
    Proposal,
    Shakeable,
    Summarising,
    Summary,
    Switching,
)

__all__ = [
    "Adaptable",
    "Corroborating",
    "Drifting",
    "LinearForm",
    "LinearGaussian",
    "LinearSensors",
    "Mapped",
    "Pointwise",
    "Proposal",
    "Shakeable",
    "Summarising",
    "Summary",
    "Switching",
]
