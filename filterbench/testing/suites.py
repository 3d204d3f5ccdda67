"""The checks of each kind of plugin, in order, and the loop that makes them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from ..core.functions.needs import on_made_up_timeline
from ..core.interfaces import Filter, Model, Observation
from ..errors import InputError
from . import declaration_checks, filter_checks, model_checks, observation_checks
from .harness import Budget, Finding, OutOfTime, finding_of
from .subjects import ModelUnderTest, Sensors

Subject = TypeVar("Subject")
#: By name, each check with the share that it may take of the time that is left by then.
Suite = Mapping[str, tuple[Callable[[Subject, Budget], str], float]]

FILTER_CHECKS: Suite[Filter] = {
    "agreement with the Kalman filter": (filter_checks.agreement, 0.6),
    "missing readings": (filter_checks.missing_readings, 0.6),
    "determinism": (filter_checks.determinism, 0.5),
    "inputs left unchanged": (filter_checks.inputs_unchanged, 0.5),
    "declarations": (declaration_checks.of_filter, 0.4),
    "bounds": (filter_checks.bounds, 0.6),
    "forecast": (filter_checks.forecast, 0.5),
    "resuming": (filter_checks.resumption, 0.6),
    "agreement with the Kalman smoother": (filter_checks.smoothing, 0.9),
    "calibration": (filter_checks.calibration, 1.0),
}
MODEL_CHECKS: Suite[ModelUnderTest] = {
    "shapes": (model_checks.shapes, 1.0),
    "inputs left unchanged": (model_checks.inputs_unchanged, 0.5),
    "declarations": (model_checks.declarations, 0.3),
    "determinism": (model_checks.determinism, 0.5),
    "members apart": (model_checks.separate_rows, 0.5),
    "bounds": (model_checks.bounds, 0.4),
    "constrain": (model_checks.constrain, 0.4),
    "drift": (model_checks.drift, 0.3),
    "tangent": (model_checks.tangent, 0.5),
    "free run": (model_checks.free_run, 0.5),
    "noise of each member": (model_checks.own_noise, 0.5),
    "additive_noise_covariance": (model_checks.additive_noise, 0.5),
    "affine_maps": (model_checks.affine_maps, 0.3),
    "linear_form": (model_checks.linear_form, 0.9),
    "filters that accept it": (model_checks.accepting_filters, 1.0),
}
OBSERVATION_CHECKS: Suite[Sensors] = {
    "positions": (observation_checks.positions, 1.0),
    "error_covariance": (observation_checks.covariance, 0.1),
    "shapes": (observation_checks.shapes, 1.0),
    "inputs left unchanged": (observation_checks.inputs_unchanged, 0.5),
    "declarations": (observation_checks.declarations, 0.3),
    "determinism": (observation_checks.determinism, 0.5),
    "linear_operator": (observation_checks.linear_operator, 1.0),
    "affine_maps": (observation_checks.affine_maps, 1.0),
    "log_likelihood_terms": (observation_checks.terms, 1.0),
    "every and missing": (observation_checks.thinning, 0.25),
    "sample": (observation_checks.scatter, 0.3),
    "log_likelihood": (observation_checks.likelihood, 0.5),
    "silent sensors": (observation_checks.silent_sensors, 1.0),
}
_LATE = str(OutOfTime("no time was left"))


def findings_of(
    part: Filter | Model | Observation,
    budget: Budget | None = None,
    announce: Callable[[str], object] = lambda name: None,
) -> Iterator[Finding]:
    """Each finding as it is made. `announce(name)` is called as a check begins."""
    budget = budget or Budget()
    if isinstance(part, Model):
        yield from _without_repeats(
            _run(
                MODEL_CHECKS,
                ModelUnderTest(on_made_up_timeline(part), budget),
                budget,
                announce,
            )
        )
    elif isinstance(part, Observation):
        yield from _without_repeats(
            _run(
                OBSERVATION_CHECKS,
                Sensors(on_made_up_timeline(part), budget),
                budget,
                announce,
            )
        )
    elif isinstance(part, Filter):
        has_run = False
        for finding in _run(FILTER_CHECKS, part, budget, announce):
            has_run |= finding.outcome != "skip" or finding.detail.endswith(OutOfTime.ADVICE)
            yield finding
        if not has_run:
            yield Finding("any check", "FAIL", "the filter refused them all")
    else:
        raise InputError(f"only a Filter, Model or Observation object can be checked, not {part!r}")


def _run(
    suite: Suite[Subject], subject: Subject, budget: Budget, announce: Callable[[str], object]
) -> Iterator[Finding]:
    for name, (check, share) in suite.items():
        announce(name)
        if budget.left <= 0:
            yield Finding(name, "skip", _LATE)
        else:
            yield finding_of(name, partial(check, subject, budget.share(share)))


def _without_repeats(findings: Iterator[Finding]) -> Iterator[Finding]:
    """One broken method stops every check that calls it, and is still only one fault."""
    first: dict[str, str] = {}
    for each in findings:
        if each.outcome == "FAIL" and first.setdefault(each.detail, each.check) != each.check:
            yield Finding(each.check, "skip", f"it meets the fault under {first[each.detail]!r}")
        else:
            yield each
