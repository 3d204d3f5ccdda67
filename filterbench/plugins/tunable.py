"""What a filter declares about tuning: which settings are searched, and which do the same job."""

import dataclasses
import math
import types
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from ..errors import InputError
from .registry import shipped
from .settings import MISSING, Range, Setting, ranges_of, settings_of


@dataclasses.dataclass(frozen=True)
class Tuning:
    """Marks a filter's setting as one that `tune` searches, as in `Annotated[bool, Tuning()]`.

    A number is moved up and down from its own value. A `bool` or a `Literal` tries each choice.

    >>> from typing import Annotated
    >>> import filterbench as fb
    >>> Noise = Annotated[float, fb.Range(0, neutral=0), fb.Tuning((0.01, 0.1), purpose="spread")]
    """

    #: Numbers to try where the setting is off, or where its own value loses runs.
    values: tuple[float, ...] = ()
    #: Settings of one purpose do the same job, so a tuned one is never added to one that the user
    #: gives. That of `inflation` is `"spread"`, and that of `jitter` is `"diversity"`.
    purpose: str | None = None

    def __post_init__(self) -> None:
        try:
            values = tuple(sorted(self.values))
            is_usable = all(math.isfinite(value) for value in values)
        except TypeError:
            is_usable = False
        if not is_usable:
            raise InputError(f"a Tuning's values must be finite numbers, not {self.values!r}")
        object.__setattr__(self, "values", values)


class Axis(NamedTuple):
    """One setting, as a search sees it."""

    #: The numbers that it may take; None if it takes none.
    limits: Range | None = None
    is_whole: bool = False
    #: Numbers across its useful range.
    values: tuple[float, ...] = ()
    #: Whether those are always tried, and not only if it is off or loses runs.
    scans: bool = False
    #: What it may be that is no number, such as True or "adaptive".
    choices: tuple[Any, ...] = ()
    #: The value at which it does nothing, or `MISSING`.
    off: Any = MISSING
    purpose: str | None = None


@cache
def axes_of(cls: type) -> Mapping[str, Axis]:
    """The settings of a filter that a search moves, in the order of their declaration."""
    found = {name: _axis(cls, name, setting) for name, setting in settings_of(cls).items()}
    return {name: axis for name, axis in found.items() if axis}


def undeclared_axis(setting: Setting) -> Axis:
    """For a setting that is searched only because the user gave values to try."""
    kinds, ranges = _parts(setting.hint), ranges_of(setting.hint)
    if float not in kinds and int not in kinds:
        return Axis()
    return Axis(ranges[-1] if ranges else Range(), is_whole=float not in kinds)


def same_purpose(axes: Mapping[str, Axis], name: str) -> list[str]:
    """The other settings that do this one's job."""
    purpose = axes[name].purpose if name in axes else None
    return [
        key for key, axis in axes.items() if purpose and axis.purpose == purpose and key != name
    ]


def displaced(cls: type, given: Mapping[str, Any]) -> dict[str, str]:
    """The settings whose job one of the `given` ones already does, each with that one's name."""
    axes = axes_of(cls)
    return {
        other: name
        for name, value in given.items()
        for other in same_purpose(axes, name)
        if value != axes[name].off and other not in given
    }


def _axis(cls: type, name: str, setting: Setting) -> Axis | None:
    axis, ranges = undeclared_axis(setting), ranges_of(setting.hint)
    if any(each.tune is False for each in ranges):
        return None
    tuning, inherited = _declaration(cls, name)
    if ends := next((each.tune for each in ranges if isinstance(each.tune, tuple)), None):
        axis = axis._replace(values=_across(*ends, axis.is_whole), scans=True)
    elif tuning:
        axis = axis._replace(values=tuning.values)
    elif axis.limits and not axis.is_whole and math.isfinite(axis.limits.high - axis.limits.low):
        axis = axis._replace(values=_inside(axis.limits.low, axis.limits.high), scans=True)
    else:
        return None
    parts, purpose = _parts(setting.hint), tuning.purpose if tuning else None
    choices = [each for part in parts if get_origin(part) is Literal for each in get_args(part)]
    neutral = [each.neutral for each in (*ranges, *inherited) if each.neutral is not None]
    if bool in parts:
        return axis._replace(choices=(False, True), off=False, purpose=purpose)
    if axis.limits is None and setting.hint is Any and isinstance(setting.default, int | float):
        axis = axis._replace(limits=Range())
    if axis.limits is None and not choices:
        return None
    off = neutral[0] if neutral else setting.default if purpose else MISSING
    return axis._replace(choices=tuple(choices), off=off, purpose=purpose)


def _declaration(cls: type, name: str) -> tuple[Tuning | None, list[Range]]:
    """The class's own, or a base class's, or that of a built-in filter's setting of this name."""
    owners = [base for base in cls.__mro__ if "__init__" in vars(base) and base is not object]
    is_bounded = any(math.isfinite(r.high) for r in ranges_of(settings_of(cls)[name].hint))
    for owner in (*owners, *(() if is_bounded else shipped("filter").values())):
        hint = settings_of(owner)[name].hint if name in settings_of(owner) else None
        for tuning in (part for part in _parts(hint) if isinstance(part, Tuning)):
            # A name alone does not show that two settings do the same job.
            return tuning if owner in owners else Tuning(tuning.values), ranges_of(hint)
    return None, []


def _parts(hint: Any) -> list[Any]:
    """The types and markers of an annotation, including those inside a union."""

    def walk(each: Any) -> Iterator[Any]:
        if get_origin(each) in (Annotated, Union, types.UnionType):
            for argument in get_args(each):
                yield from walk(argument)
        else:
            yield each

    return list(walk(hint))


def _across(least: float, greatest: float, is_whole: bool) -> tuple[float, ...]:
    """Four values from end to end, spaced by ratio if all are positive."""
    inner = [_between(least, greatest, share) for share in (1 / 3, 2 / 3)]
    return (least, *(round(value) if is_whole else value for value in inner), greatest)


def _inside(low: float, high: float) -> tuple[float, ...]:
    """Three values that keep away from the limits, where a setting is seldom at its best."""
    return tuple(_between(low, high, share) for share in (1 / 6, 1 / 2, 5 / 6))


def _between(low: float, high: float, share: float) -> float:
    value = low * (high / low) ** share if low > 0 else low + share * (high - low)
    return float(f"{value:.4g}")
