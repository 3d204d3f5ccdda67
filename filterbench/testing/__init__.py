"""The conformance kit behind `filterbench check`. In pytest, call `assert_conforms(MyFilter())`.

Here every check runs to its end, so the findings do not depend on the machine. It is the command
that has a time limit.

`suites` lists the checks of each kind, which are in the `*_checks` modules. They run within
`harness`, try a component on `subjects`, and judge by `statistics`. For the command, `choosing`
finds the component and `watch` runs the checks in another process.
"""

from ..core.interfaces import Filter, Model, Observation
from .harness import Finding
from .suites import findings_of

__all__ = ["Finding", "assert_conforms", "check_filter", "check_model", "check_observation"]


def check_filter(method: Filter) -> list[Finding]:
    """Put a filter through every check, and give a `Finding` for each.

    A check that the filter refuses, with a reason, is skipped.
    """
    return list(findings_of(method))


def check_model(model: Model) -> list[Finding]:
    """Put a model through every check, and give a `Finding` for each.

    The last one says which filters accept the model.
    """
    return list(findings_of(model))


def check_observation(observation: Observation) -> list[Finding]:
    """Check an observation on states of its own model, and give a `Finding` for each check."""
    return list(findings_of(observation))


def assert_conforms(method: Filter | Model | Observation) -> None:
    """Raise `AssertionError`, listing the checks that a filter, model or observation fails.

    In a test, write `assert_conforms(MyFilter())`.
    """
    if failed := [str(finding) for finding in findings_of(method) if finding.outcome == "FAIL"]:
        raise AssertionError("\n".join(failed))
