"""The settings in which jobs differ, whether a command gave them or a scenario's tuning did."""

from collections.abc import Sequence
from typing import Any

from .result import Result, differs


def differing_settings(results: Sequence[Result]) -> list[str]:
    """Keys of the filters' settings. One that only some filters have counts if it does anything."""
    keys = dict.fromkeys(key for result in results for key in result.config["filter"])
    return [
        f"filter.{key}"
        for key in keys
        if key != "name" and (differs(results, f"filter.{key}") or _is_partial(results, key))
    ]


def _is_partial(results: Sequence[Result], key: str) -> bool:
    values = [result.config["filter"][key] for result in results if key in result.config["filter"]]
    return len(values) < len(results) and not all(map(is_idle, values))


def is_idle(value: Any) -> bool:
    """Whether it is off: nothing, no inflation, or no bound."""
    return value is not True and (not value or value in (1, float("inf")))
