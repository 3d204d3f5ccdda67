"""What is public, and on which page. A member that the reference describes is a promise."""

from functools import cache
from importlib import import_module
from typing import Any

from filterbench.core.registry import is_built_in, registered

from .source import Member, members, own_bases

MODULES = [f"filterbench{part}" for part in ("", ".models", ".filters", ".protocols", ".testing")]
#: The page of each role's built-in classes.
ROLE_PAGES = {
    "filter": "filters.md",
    "model": "models.md",
    "observation": "observations.md",
    "error": "observations.md",
}
#: The page of each module's other names.
MODULE_PAGES = {
    "filterbench": "python.md",
    "filterbench.filters": "filters.md",
    "filterbench.protocols": "protocols.md",
    "filterbench.testing": "testing.md",
}
#: The names of `filterbench` itself, in the order in which a newcomer meets them.
TOPICS = {
    "Running filters": "compare assimilate load_scenario load_filter open_results Live",
    "Experiments": "Twin Recorded Scenario Trial",
    "Models and sensors from functions": "FunctionModel FunctionObservation",
    "The interfaces": "Model Observation GaussianObservation ErrorLaw Filter Belief Array",
    "Describing the state": "StateSpace Field Geometry Line Ring Box",
    "Names and settings": "register register_configs Configurable Range",
    "Scores": "register_score Score Run Variable",
    "Reports, commands and live output": (
        "register_picture register_table register_opening register_overview register_file "
        "Comparison Picture Table register_command register_live_output"
    ),
    "Errors": "InputError SettingError Refusal",
}
#: Members that only the frame uses, though their names have no underscore.
INTERNAL = {
    "Belief": "wrapping gathered",
    "Comparison": (
        "results labels ranked separated scored contenders differing settings highlights "
        "selection_note"
    ),
    "Configurable": "offered_settings plain_settings",
    "EnsembleKalmanFilter": "observation",
    "ErrorLaw": "registry_role",
    "Filter": "registry_role",
    "FunctionModel": "as_class",
    "FunctionObservation": "as_class linear_operator reads_target",
    "GaussianObservation": "error_law has_normal_errors noise align",
    "Live": "moment",
    "Model": "registry_role",
    "Observation": "registry_role reading_wrapping thin",
    "Prior": "copy spectrum",
    "Range": "admits",
    "Run": "target",
    "Scenario": (
        "registry_role knows_start scores_sensors scores_given_readings independent_scores "
        "cycle_steps sketch identity reference_identity completed common_stream scored folds "
        "collectors assumptions"
    ),
    "StateSpace": "position_shape wrapping is_bounded updated selection releasing",
    "Trial": "arrays digest",
}
_PUBLIC_OPERATORS = ("__call__", "__getitem__")


def names_of(module: str) -> dict[str, Any]:
    found = import_module(module)
    return {name: getattr(found, name) for name in found.__all__}


def built_in(role: str) -> dict[str, Any]:
    """By name, without the plugins that happen to be installed."""
    return {name: each for name, each in sorted(registered(role).items()) if is_built_in(each)}


def import_path(cls: type) -> str | None:
    return next((f"{m}.{cls.__name__}" for m in MODULES if cls in names_of(m).values()), None)


@cache
def homes() -> dict[str, tuple[str, str]]:
    """Each public name's page and heading. A built-in class goes by its name in commands."""
    found = {name: (page, name) for m, page in MODULE_PAGES.items() for name in names_of(m)}
    for role, page in ROLE_PAGES.items():
        found |= {c.__name__: (page, name) for name, c in built_in(role).items() if import_path(c)}
    return found


def public_members(cls: type) -> dict[str, Member]:
    """Those that the class adds to its bases'. One that it only overrides is described there."""
    hidden = {name for base in own_bases(cls)[1:] for name in members(base)}
    hidden |= set(INTERNAL.get(cls.__name__, "").split())
    return {
        name: member
        for name, member in members(cls).items()
        if name not in hidden and (not name.startswith("_") or name in _PUBLIC_OPERATORS)
    }
