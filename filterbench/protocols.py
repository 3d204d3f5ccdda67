"""What only some models, observations and filters can do."""

from .core.protocols import (
    Adaptable,
    AdditiveNoise,
    Corroborating,
    Drifting,
    LinearForm,
    LinearGaussian,
    LinearSensors,
    Mapped,
    ModeWeighing,
    Pointwise,
    Projecting,
    Proposal,
    Separable,
    Shakeable,
    Summarising,
    Summary,
    Switching,
)
from .core.protocols import Confounded as Confounded

__all__ = [
    "Adaptable",
    "AdditiveNoise",
    "Corroborating",
    "Drifting",
    "LinearForm",
    "LinearGaussian",
    "LinearSensors",
    "Mapped",
    "ModeWeighing",
    "Pointwise",
    "Projecting",
    "Proposal",
    "Separable",
    "Shakeable",
    "Summarising",
    "Summary",
    "Switching",
]
