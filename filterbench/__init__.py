"""Fair comparisons of data-assimilation filters.

The public surface is this module's `__all__` and those of `filterbench.models`,
`filterbench.filters` and `filterbench.protocols`. Names load on first use, which keeps the
command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .api import compare, load_filter, load_scenario
    from .core.errors import InputError, Refusal, SettingError
    from .core.gaussian import GaussianObservation
    from .core.geometry import Geometry, Line, Ring
    from .core.interfaces import Array, Belief, Filter, Model, Observation
    from .core.loop import assimilate
    from .core.registry import register
    from .core.settings import Range
    from .core.space import Field, StateSpace
    from .live.session import Live
    from .results.dataset import open_results
    from .scenarios.twin import Twin

__all__ = [
    "Array",
    "Belief",
    "Field",
    "Filter",
    "GaussianObservation",
    "Geometry",
    "InputError",
    "Line",
    "Live",
    "Model",
    "Observation",
    "Range",
    "Refusal",
    "Ring",
    "SettingError",
    "StateSpace",
    "Twin",
    "assimilate",
    "compare",
    "load_filter",
    "load_scenario",
    "open_results",
    "register",
]

# Lightest first: a name is taken from the first module that has it.
_MODULES = (
    *("core.errors", "core.settings", "core.geometry", "core.space", "core.interfaces"),
    *("core.gaussian", "core.loop", "core.registry", "scenarios.twin"),
    *("live.session", "results.dataset", "api"),
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            found = vars(import_module(f".{module}", __name__))
            if name in found:
                return globals().setdefault(name, found[name])
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
