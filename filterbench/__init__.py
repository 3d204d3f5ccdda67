"""Fair comparisons of data-assimilation filters.

The public surface is this module's `__all__` and those of `filterbench.models`,
`filterbench.filters`, `filterbench.filters.parts`, `filterbench.protocols` and
`filterbench.testing`. Names load on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._compat import paths as _old_paths

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .api import compare, estimate, fit, load_filter, load_scenario, open_results, tune
    from .core.functions import FunctionModel, FunctionObservation
    from .core.gaussian import GaussianObservation
    from .core.geometry import Box, Geometry, Line, Ring
    from .core.interfaces import Belief, Filter, Model, Observation
    from .core.laws import ErrorLaw
    from .core.loop import assimilate
    from .core.space import Field, StateSpace
    from .errors import InputError, Refusal, SettingError
    from .extensions import (
        register_command,
        register_configs,
        register_file,
        register_live_output,
        register_opening,
        register_overview,
        register_picture,
        register_score,
        register_table,
    )
    from .fitting.result import Fit
    from .live.session import Live
    from .numerics.arrays import Array
    from .plugins.declarations import declared, declares, well_behaved
    from .plugins.registry import register
    from .plugins.settings import Configurable, Range
    from .plugins.tunable import Tuning
    from .report.comparison import Comparison
    from .report.style import Picture
    from .report.tables import Table
    from .scenarios.base import Scenario, Trial
    from .scenarios.recorded import Recorded
    from .scenarios.twin import Twin
    from .scores.base import Run, Score, Variable

__all__ = [
    "Array",
    "Belief",
    "Box",
    "Comparison",
    "Configurable",
    "ErrorLaw",
    "Field",
    "Filter",
    "Fit",
    "FunctionModel",
    "FunctionObservation",
    "GaussianObservation",
    "Geometry",
    "InputError",
    "Line",
    "Live",
    "Model",
    "Observation",
    "Picture",
    "Range",
    "Recorded",
    "Refusal",
    "Ring",
    "Run",
    "Scenario",
    "Score",
    "SettingError",
    "StateSpace",
    "Table",
    "Trial",
    "Tuning",
    "Twin",
    "Variable",
    "assimilate",
    "compare",
    "declared",
    "declares",
    "estimate",
    "fit",
    "load_filter",
    "load_scenario",
    "open_results",
    "register",
    "register_command",
    "register_configs",
    "register_file",
    "register_live_output",
    "register_opening",
    "register_overview",
    "register_picture",
    "register_score",
    "register_table",
    "tune",
    "well_behaved",
]

_HOMES = {
    "api": "compare estimate fit load_filter load_scenario open_results tune",
    "numerics.arrays": "Array",
    "plugins.declarations": "declared declares well_behaved",
    "errors": "InputError Refusal SettingError",
    "core.functions": "FunctionModel FunctionObservation",
    "core.gaussian": "GaussianObservation",
    "core.geometry": "Box Geometry Line Ring",
    "core.interfaces": "Belief Filter Model Observation",
    "core.laws": "ErrorLaw",
    "core.loop": "assimilate",
    "plugins.registry": "register",
    "plugins.settings": "Configurable Range",
    "plugins.tunable": "Tuning",
    "core.space": "Field StateSpace",
    "extensions": (
        "register_command register_configs register_live_output "
        "register_picture register_score register_table register_file "
        "register_opening register_overview"
    ),
    "fitting.result": "Fit",
    "live.session": "Live",
    "report.comparison": "Comparison",
    "report.style": "Picture",
    "report.tables": "Table",
    "scenarios.base": "Scenario Trial",
    "scenarios.recorded": "Recorded",
    "scenarios.twin": "Twin",
    "scores.base": "Run Score Variable",
}

_old_paths.install()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(import_module(f".{module}", __name__), name))
    if name in ("models", "filters", "protocols", "testing"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
