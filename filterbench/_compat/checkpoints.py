"""Upgrades the checkpoints and readings of earlier releases.

A model or an observation whose layout has changed has a method `from_earlier(values)`, which gives
the values in the present layout, or None. Beliefs are typed as `Any`, since `core` imports this.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Settings = dict[str, Any]


def in_present_layout(owner: object, values: NDArray[Any]) -> NDArray[Any] | None:
    """A model's states or an observation's reading; None if no release laid them out so."""
    upgrade = getattr(owner, "from_earlier", None)
    return upgrade(values) if upgrade else None


def upgraded_checkpoint(
    belief: Any, settings: Settings, first: Any, model: Any
) -> tuple[Any, Settings]:
    """The belief in the model's columns, and the stored settings that can still be compared.

    `first` is the filter's belief at time 0. The belief is None if it cannot be upgraded.
    """
    if belief.ensemble.shape[1] == model.space.size or not hasattr(model, "from_earlier"):
        return belief, settings
    # A release with other columns also fitted the model differently, so only the names count.
    names = {role: {"name": settings[role]["name"]} for role in ("model", "observation")}
    # It also tuned another localization radius, on which no array's shape depends.
    method = {key: value for key, value in settings["filter"].items() if key != "half_width"}
    return _upgraded_belief(belief, first, model), settings | names | {"filter": method}


def _upgraded_belief(old: Any, first: Any, model: Any) -> Any:
    if (ensemble := model.from_earlier(old.ensemble)) is None:
        return None
    memory = {}
    for name, values in first.memory.items():
        kept = old.memory.get(name, values)
        if kept.shape != values.shape and kept.shape[-1:] == old.ensemble.shape[-1:]:
            kept = np.asarray(model.from_earlier(kept))
        # Arrays by sensor or by pair of columns cannot be converted, so they start afresh.
        memory[name] = kept if kept.shape == values.shape else values
    variance = None if old.variance is None else first.variance
    return type(old)(ensemble, old.log_weights, variance, memory, findings=old.findings)


def with_present_findings(belief: Any, monitor: Any, t: int) -> Any:
    """If an earlier release's monitor kept other things, today's converts them or starts afresh."""
    first = monitor.first_findings() if monitor else {}
    shapes = [{name: v.shape for name, v in each.items()} for each in (belief.findings, first)]
    if shapes[0] == shapes[1]:
        return belief
    if shapes[0] and shapes[0].items() <= shapes[1].items():  # It has since learnt to keep more.
        return replace(belief, findings={**first, **belief.findings})
    upgrade = getattr(monitor, "from_earlier", None)
    return replace(belief, findings=upgrade(belief, t) if upgrade else first)


def resumed_filter(own: Settings, stored: Mapping[str, Any]) -> Settings | None:
    """The filter's settings with which to resume, if they are not its `own`.

    The first release's `interpolation` had a fixed `memory`, and resumes with that.
    """
    if own["name"] == stored["name"] == "interpolation" and own.get("memory") is None:
        return own | {"memory": stored["memory"]}
    return None


def zeros_as_unset(stored: Any, own: Any) -> Any:
    """Early releases stored 0 for settings that are now None until an event's file gives them."""
    if isinstance(stored, dict) and isinstance(own, dict):
        return {key: zeros_as_unset(value, own.get(key, value)) for key, value in stored.items()}
    if isinstance(stored, list) and isinstance(own, list) and len(stored) == len(own):
        return list(map(zeros_as_unset, stored, own))
    return None if own is None and stored == 0 else stored


def upgraded_feed(extra: Settings) -> Settings:
    """What `filterbench live` adds to a checkpoint, from version 1 to version 2.

    Version 1 has no number. It kept one unconfirmed row as `leap`, one header, and no proof of
    its output.
    """
    setup, intervals = extra["setup"], dict(extra["intervals"])
    leap, has_started = intervals.pop("leap"), intervals["start"] is not None
    if leap:
        key = "waiting" if has_started else "first_rows"
        intervals[key] = [*intervals.get(key, []), leap]
    latest = {"latest": intervals["closed"] - 1 if has_started else None, "heard": -1}
    intervals["clocks"] = [latest] * intervals["stations"]
    intervals["past"] = {"earliest": intervals["start"]}
    reached = intervals["closed"] * intervals["seconds"]
    return extra | {
        "feed_version": 2,
        "intervals": intervals,
        "place": {"offset": extra["offset"], "fingerprint": extra["fingerprint"]},
        "layout": setup["layout"],
        "header_lines": setup["layout"]["header_lines"],
        "decimal": setup["options"]["decimal"],
        "offsets": extra.get("offsets", []),
        "latest_times": [intervals["start"] + reached] if has_started else [],
        "unknown": 0,
        "skipped": 0,
        "last_line": None,
        "output": None,
    }
