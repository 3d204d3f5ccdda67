"""What is public, and on which page. A member that the reference describes is a promise."""

from functools import cache
from importlib import import_module
from typing import Any

from filterbench.plugins.registry import registered

from .source import Member, members, own_bases

MODULES = [
    f"filterbench{part}"
    for part in ("", ".models", ".filters", ".filters.parts", ".protocols", ".testing")
]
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
    "filterbench.filters.parts": "filters.md",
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
    "Declarations": "declares well_behaved declared",
    "Scores": "register_score Score Run Variable",
    "Reports, commands and live output": (
        "register_picture register_table register_opening register_overview register_file "
        "Comparison Picture Table register_command register_live_output"
    ),
    "Errors": "InputError SettingError Refusal",
}
#: The public members of each class that also has some for the frame's use alone.
MEMBERS = {
    "Belief": (
        "ensemble log_weights variance memory diagnostics forecast prediction revised findings "
        "weights mean"
    ),
    "Comparison": "title datasets",
    "Configurable": "prepare",
    "EnsembleKalmanFilter": "analyse",
    "LocalizedFilter": "localization require_independent_errors",
    "ParticleFilter": "jittered",
    "ErrorLaw": "sample log_density variance",
    "Filter": "baseline carries_covariance advice check caveats start cycle",
    "FunctionModel": "",
    "FunctionObservation": "",
    "GaussianObservation": "error_covariance log_likelihood_terms",
    "Live": "step belief update estimate forecast add_event save restore",
    "Model": (
        "space time_units ensemble_order initial step constrain jitter time for_run notes "
        "estimable estimating"
    ),
    "Observation": "model positions wrap_periods positions_at predict log_likelihood sample record",
    "Prior": "perturbed_innovations whitened gain",
    "Range": "low high exclude_low infinite neutral tune",
    "Run": "scenario trial model method seed number kept rng",
    "Scenario": (
        "name model observation steps burn_in reference_members initial_estimate has_truth "
        "knows_states is_recorded rank_by companions sections from_config section make_trial "
        "trial notes open_loop"
    ),
    "Score": "headings held_out run applies __call__ results",
    "StateSpace": "fields geometry target size __getitem__ lower upper positions confined",
    "Trial": "readings truth reference states reference_readings model observation",
}


def names_of(module: str) -> dict[str, Any]:
    found = import_module(module)
    return {name: getattr(found, name) for name in found.__all__}


def built_in(role: str) -> dict[str, Any]:
    """By name, without the plugins that happen to be installed."""
    return {
        name: each
        for name, each in sorted(registered(role).items())
        if each.__module__.startswith("filterbench")
    }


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
    own = members(cls)
    if cls.__name__ in MEMBERS:
        return {name: own[name] for name in MEMBERS[cls.__name__].split()}
    inherited = {name for base in own_bases(cls)[1:] for name in members(base)}
    return {name: own[name] for name in own if name not in inherited and name[0] != "_"}
