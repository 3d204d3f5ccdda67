"""Typed settings: declared once on a class, checked in Python and on the command line alike."""

import dataclasses
import inspect
import math
import numbers
import os
import re
import types
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

from ..errors import InputError, SettingError, under, unknown
from .declarations import well_behaved

T = TypeVar("T")
REQUIRED = inspect.Parameter.empty


@dataclasses.dataclass(frozen=True)
class Range:
    """The values that a numeric setting may take, as in `Annotated[float, Range(0, 1)]`."""

    #: The least value.
    low: float = -math.inf
    #: The greatest value.
    high: float = math.inf
    #: Whether `low` itself is refused.
    exclude_low: bool = False
    #: Whether infinity is allowed.
    infinite: bool = False
    #: The value that switches off what the setting does to make up for few members, as 1 does for
    #: an inflation. `check` uses it where a filter has to agree with the Kalman filter.
    neutral: float | None = None
    #: The least and the greatest value from which `tune` starts its search, or False to keep the
    #: setting out of it. By default a filter's `float` is searched if both its limits are finite.
    tune: tuple[float, float] | Literal[False] | None = None

    def __post_init__(self) -> None:
        if self.neutral is not None and not self.admits(self.neutral):
            raise InputError(f"a Range's neutral value must be {self}, not {self.neutral}")
        if self.tune is not None and self.tune is not False:
            is_pair = _is_list(self.tune) and len(self.tune) == 2 and self.tune[0] < self.tune[1]
            if not is_pair or not all(self.admits(v) and math.isfinite(v) for v in self.tune):
                raise InputError(f"a Range's tune must be (least, greatest), each {self}")
            object.__setattr__(self, "tune", tuple(self.tune))

    def admits(self, value: float) -> bool:
        above = value > self.low if self.exclude_low else value >= self.low
        return above and value <= self.high and (self.infinite or math.isfinite(value))

    def __str__(self) -> str:
        limits = []
        if math.isfinite(self.low):
            limits.append(f"{'above' if self.exclude_low else 'at least'} {self.low:.10g}")
        if math.isfinite(self.high):
            limits.append(f"at most {self.high:.10g}")
        return " and ".join(limits) or "finite"


Count = Annotated[int, Range(1)]
Finite = Annotated[float, Range()]
Positive = Annotated[float, Range(0, exclude_low=True)]
NonNegative = Annotated[float, Range(0)]
Probability = Annotated[float, Range(0, 1)]


class Setting(NamedTuple):
    """One parameter of a class's signature."""

    parameter: str
    hint: Any
    default: Any
    #: Whether it is set after construction, since a written `__init__` does not take it.
    afterwards: bool = False


@well_behaved
@dataclass_transform(kw_only_default=True, field_specifiers=(dataclasses.field,))
class Configurable:
    """A class whose annotated attributes are keyword arguments, checked on construction.

    These are its *settings*, which a command can set and sweep. Every `Model`, `Observation` and
    `Filter` is one. A setting may be a number, a `bool`, a `str`, a `Path`, a `Literal`, a list, a
    dict, another such class, or a union of these. A bad value raises `SettingError`.

    >>> from typing import Annotated
    >>> import filterbench as fb
    >>> class Spring(fb.Configurable):
    ...     damping: Annotated[float, fb.Range(0, 1)] = 0.1
    >>> Spring(damping=0.5).damping
    0.5
    """

    #: Settings that a base class offers to all, though a plugin may have its own use for a name.
    offered_settings: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if any(_has_written_init(base) for base in cls.__mro__[:-1]):
            return
        # `members = 40` in a subclass is a new default, even without its annotation.
        annotations = inspect.get_annotations(cls)
        for base in cls.__mro__[1:]:
            for name, setting in (settings_of(base) if _is_generated(base) else {}).items():
                if name in vars(cls):
                    is_own = name in cls.offered_settings and not _is_offered_kind(cls, name)
                    annotations.setdefault(name, ClassVar[Any] if is_own else setting.hint)
        cls.__annotations__ = annotations
        dataclasses.dataclass(kw_only=True, eq=False)(cls)

    def __post_init__(self) -> None:
        generated = next(base for base in type(self).__mro__ if _is_generated(base))
        sound = _sound_defaults(generated)
        for key, setting in settings_of(generated).items():
            if (value := getattr(self, setting.parameter)) is not sound.get(key, MISSING):
                with under(key):
                    value = coerce(value, setting.hint)
            setattr(self, setting.parameter, value)
        if names := self.offered_settings:
            self._as_given = {name: vars(self)[name] for name in names if name in vars(self)}
        self.prepare()

    def prepare(self) -> None:
        """Check the settings against each other, and derive what follows from them.

        It is called once, at the end of construction. Write it in place of `__init__`.
        """

    def plain_settings(self) -> dict[str, Any]:
        """The settings as plain data, for configs and stored results."""
        return {
            key: plain(getattr(self, setting.parameter, None))
            for key, setting in settings_of(type(self)).items()
            if not setting.afterwards or self._can_be_offered(key)
        }

    def _set_offered(self, name: str, value: object) -> None:
        """Set an offered setting as a user would, after construction."""
        setattr(self, name, value)
        self._as_given = vars(self).get("_as_given", {}) | {name: value}

    def _can_be_offered(self, name: str) -> bool:
        """Whether this attribute's value is one that the offered setting can have."""
        return _is_offered_kind(self, name)

    def _redefines(self, name: str) -> bool:
        """Whether a subclass declares the offered setting again, or assigns to it."""
        declaring = [
            base
            for base in type(self).__mro__
            if name in {*vars(base), *inspect.get_annotations(base)}
        ]
        given = vars(self).get("_as_given", {}).get(name, getattr(declaring[-1], name))
        return len(declaring) > 1 or bool(getattr(self, name) != given)


@cache
def _sound_defaults(cls: type) -> dict[str, Any]:
    """Those that a check would leave as they are. A fit builds its model thousands of times."""
    found = {}
    for key, (_, hint, default, _) in settings_of(cls).items():
        with suppress(SettingError):
            if isinstance(default, int | float | str | None) and coerce(default, hint) is default:
                found[key] = default
    return found


def _is_offered_kind(owner: object, name: str) -> bool:
    """Whether a class's or an object's attribute fits the type of the base class that offers it."""
    bases = (owner if isinstance(owner, type) else type(owner)).__mro__
    offering = [base for base in bases if name in vars(base).get("__dataclass_fields__", ())][-1]
    value = getattr(owner, name)
    try:
        return bool(coerce(value, settings_of(offering)[name].hint) == value)
    except SettingError:
        return False


def _is_generated(cls: type) -> bool:
    return "__dataclass_fields__" in vars(cls)


def _has_written_init(cls: type) -> bool:
    is_protocol = vars(cls).get("_is_protocol", False)
    return "__init__" in vars(cls) and not _is_generated(cls) and not is_protocol


def settings_of(cls: type) -> dict[str, Setting]:
    """A class's settings by key. A positional `model` is not one; `from_` has the key `from`."""
    return _settings_of(cls)


@cache
def _settings_of(cls: type) -> dict[str, Setting]:
    owner = next(base for base in cls.__mro__ if "__init__" in vars(base))
    if owner is object:
        return {}
    initialiser = vars(owner)["__init__"]
    hints = get_type_hints(owner if _is_generated(owner) else initialiser, include_extras=True)
    found: dict[str, Setting] = {}
    for name, parameter in list(inspect.signature(initialiser).parameters.items())[1:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            found = {**settings_of(owner.__mro__[1]), **found}
        elif parameter.kind is parameter.KEYWORD_ONLY or (
            name != "model" and parameter.kind is not parameter.VAR_POSITIONAL
        ):
            default = parameter.default
            if _is_generated(owner):
                factory = vars(owner)["__dataclass_fields__"][name].default_factory
                default = default if factory is dataclasses.MISSING else factory()
            found[name.rstrip("_")] = Setting(name, hints.get(name, Any), default)
    if issubclass(cls, Configurable) and not _is_generated(owner):
        offered = settings_of(next(b for b in cls.__mro__ if _is_generated(b) or b is object))
        for key in (key for key in cls.offered_settings if key not in found and key in offered):
            if _is_offered_kind(cls, key):
                default = getattr(cls, key)
                found[key] = offered[key]._replace(default=default, afterwards=True)
    return found


def build(cls: type[T], values: Mapping[str, Any], *arguments: Any) -> T:
    """Construct `cls` from a config section, refusing unknown, missing and ill-typed keys."""
    settings = settings_of(cls)
    given = {}
    for key, value in values.items():
        if key not in settings:
            raise SettingError(str(key), unknown("key", key, settings))
        with under(key):
            given[settings[key].parameter] = coerce(value, settings[key].hint)
    for key, setting in settings.items():
        if setting.default is REQUIRED and key not in values:
            raise SettingError(key, f"is required: {describe(setting.hint)}")
    later = {key: given.pop(key) for key in values if settings[key].afterwards}
    built = cls(*arguments, **given)
    for key, value in later.items():
        if isinstance(built, Configurable) and value != settings[key].default:
            built._set_offered(key, value)
    return built


def rebuilt(part: T, **settings: Any) -> T:
    """A new object, with those of the settings that it has. It may derive things from them."""
    known = settings_of(type(part))
    own = {k: getattr(part, s.parameter) for k, s in known.items() if hasattr(part, s.parameter)}
    return build(type(part), own | {key: v for key, v in settings.items() if key in own})


def coerce(value: Any, hint: Any) -> Any:
    """`value` as the type `hint`, or a `SettingError` that says what is allowed."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        if _fits(value, arguments[0]):
            checked = coerce(value, arguments[0])
            if all(limit.admits(checked) for limit in arguments if isinstance(limit, Range)):
                return checked
    elif origin in (Union, types.UnionType):
        fitting = [option for option in arguments if _fits(value, option)]
        # A number is text only where nothing else fits.
        if fitting:
            return coerce(value, min(fitting, key=lambda option: option is str))
    elif _fits(value, hint):
        return _convert(value, hint)
    raise SettingError("", f"must be {describe(hint)}, not {_shown(value)}")


def _shown(value: Any) -> str:
    return repr(value) if len(repr(value)) < 60 else f"{repr(value)[:57]}..."


def _is_list(value: Any) -> bool:
    is_sequence = isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0
    return is_sequence and not isinstance(value, str)


def _fits(value: Any, hint: Any) -> bool:
    """Whether `value` is of the type `hint`. Ranges and contents are checked later."""
    origin, arguments = get_origin(hint), get_args(hint)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if origin is Annotated:
        return _fits(value, arguments[0])
    if origin in (Union, types.UnionType):
        return any(_fits(value, option) for option in arguments)
    if origin is Literal:
        return value in arguments
    if origin in (list, tuple, Sequence):
        return _is_list(value)
    if origin in (dict, Mapping):
        return isinstance(value, Mapping)
    if hint is int:
        return is_number and math.isfinite(value) and value == int(value)
    if hint is float:
        return is_number
    if hint in (str, Path):
        return is_number or isinstance(value, str | os.PathLike)
    if hint is Any or not isinstance(hint, type):
        return True
    return isinstance(value, hint) or (
        dataclasses.is_dataclass(hint) and isinstance(value, Mapping)
    )


def _convert(value: Any, hint: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (list, tuple, Sequence):
        fixed = origin is tuple and arguments[-1] is not Ellipsis
        if fixed and len(value) != len(arguments):
            raise SettingError("", f"must be a list of {len(arguments)}, not {_shown(value)}")
        items = [
            _item(index, item, arguments[index if fixed else 0]) for index, item in enumerate(value)
        ]
        return items if origin is list else tuple(items)
    if origin in (dict, Mapping):
        return {_item(k, k, arguments[0]): _item(k, v, arguments[1]) for k, v in value.items()}
    if hint in (int, float, str, Path):
        return Path(str(value)) if hint is Path else hint(value)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and isinstance(value, Mapping):
        return build(hint, value)
    return value


def _item(key: Any, value: Any, hint: Any) -> Any:
    with under(str(key)):
        return coerce(value, hint)


def ranges_of(hint: Any) -> list[Range]:
    """Every `Range` in an annotation, including those inside a union."""
    if get_origin(hint) not in (Annotated, Union, types.UnionType):
        return [hint] if isinstance(hint, Range) else []
    return [each for argument in get_args(hint) for each in ranges_of(argument)]


def describe(hint: Any) -> str:
    """What `hint` allows, in words."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        limits = [str(limit) for limit in arguments if isinstance(limit, Range)]
        return ", ".join([describe(arguments[0]), *limits])
    if origin in (Union, types.UnionType):
        return " or ".join(describe(option) for option in arguments)
    if origin is Literal:
        return "one of " + ", ".join(map(str, arguments))
    if origin in (list, tuple, Sequence):
        return "a list such as [a,b]"
    words = {
        int: "a whole number",
        float: "a number",
        bool: "true or false",
        str: "text",
        Path: "a path",
        type(None): "null",
    }
    return words.get(hint, "a section of keys and values")


def plain(value: Any) -> Any:
    """Settings as nested dicts, lists and scalars, for configs and stored results."""
    if isinstance(value, Configurable):
        return value.plain_settings()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return plain(dataclasses.asdict(value))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if _is_list(value):
        return [plain(item) for item in value]
    if isinstance(value, Path | numbers.Real) and not isinstance(value, bool | int | float):
        return str(value) if isinstance(value, Path) else float(value)
    return value if isinstance(value, bool | int | float | str | None) else _described(value)


def _described(value: object) -> str:
    """The `repr` without its memory address, which would give a job a new key in each process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def is_plain(value: Any) -> bool:
    """Whether a default survives `plain`, so that a config can hold it."""
    if isinstance(value, Mapping | list | tuple):
        return all(map(is_plain, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, Configurable | Path | bool | int | float | str | None)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, section by section."""
    result = dict(base)
    for key, value in changes.items():
        both_sections = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_sections else value
    return result


# Dotted keys into a config, and values as the command line spells them.

GROUPS = ("scenario", "model", "observation", "filter")
MISSING: Any = object()


def assign(config: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. Whether it exists is for the typed settings to say."""
    *path, last = key.split(".")
    section: Any = config
    try:
        for part in path:
            if isinstance(section, dict) and section.get(part) is None:
                section[part] = {}
            elif key.startswith("observation.error.") and part == "error":
                law = section[part]  # A law's name is short for a section that holds only that.
                section[part] = {"name": law} if isinstance(law, str) else law
            section = section[int(part) if isinstance(section, list) else part]
        section[int(last) if isinstance(section, list) else last] = value
    except (TypeError, ValueError, IndexError):
        raise SettingError(key, f"{'.'.join(path)} has no part {last!r}") from None


def select(config: Mapping[str, Any], key: str) -> Any:
    """The value of a dotted key, or `MISSING`. A group's value is its name."""
    value: Any = config
    for part in f"{key}.name".split(".") if key in GROUPS else key.split("."):
        if isinstance(value, list) and part.isdigit() and int(part) < len(value):
            value = value[int(part)]
        elif isinstance(value, Mapping) and part in value:
            value = value[part]
        else:
            return MISSING
    return value


def spelled(value: Any) -> str:
    """A value as it is written on the command line."""
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "null"}[value]
    if isinstance(value, list):
        return f"[{','.join(map(spelled, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{spelled(item)}" for key, item in value.items()) + "}"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
