"""A digest of live objects, with the code and the data behind them, that holds across processes."""

import copyreg
import dis
import hashlib
import os
import random
import secrets
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from importlib.util import find_spec
from typing import Any, get_args

import numpy as np

from .provenance import file_digest, installed_version
from .settings import Configurable

# What Python, `dataclass` and `abc` keep on a class, and what objects keep only to save time.
_IGNORED = frozenset(
    [
        "__dict__",
        "__weakref__",
        "__doc__",
        "__module__",
        "__annotations__",
        "__dataclass_fields__",
        "__slotnames__",
        "__dataclass_params__",
        "__firstlineno__",
        "_abc_impl",
        "_known_noise",
        "_has_thinned",
        "_applied",
        "_as_given",
    ]
)
_Simple = bool | int | float | complex | str | bytes | None
_LEAVES = (*get_args(_Simple), np.ndarray, types.ModuleType)  # These hold no other objects.
_GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
# An inexact fingerprint keeps about nine digits, and takes what is far below an array's top as 0.
_KEPT_BITS, _NEGLIGIBLE = 30, 1e-13


def fingerprint(value: object, exact: bool = True) -> str:
    """Equal only for objects that behave alike. What cannot be looked into equals nothing.

    If not `exact`, it leaves out what differs when another process builds the same objects: the
    last digits of numbers, the states of random generators, and the inside of a lock or the like.
    """
    content = hashlib.sha256()
    try:
        for piece in _Walk(exact).pieces(value):
            content.update(len(piece).to_bytes(8) + piece)
    except Exception:
        return secrets.token_hex(6)
    return content.hexdigest()[:12]


def is_generator(value: object) -> bool:
    """Whether it is a random generator of NumPy, Python or PyTorch."""
    return isinstance(value, _GENERATORS) or hasattr(type(value), "manual_seed")


def reachable(roots: Iterable[object]) -> Iterator[object]:
    """The objects that these hold, and that their own code names."""
    seen: dict[int, object] = {}
    waiting = list(roots)
    while waiting:
        value = waiting.pop()
        if not isinstance(value, _LEAVES) and id(value) not in seen:
            seen[id(value)] = value
            yield value
            # An object that cannot be inspected is taken to hold no others.
            with suppress(Exception):
                waiting += _parts(value)


class _Walk:
    def __init__(self, exact: bool) -> None:
        self._exact = exact
        # The objects are kept alive, since Python reuses the id of a freed object.
        self._seen: dict[int, tuple[int, object]] = {}

    def pieces(self, value: object) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if isinstance(value, float) and not self._exact:
            yield f"{value:.12g}".encode()
        elif isinstance(value, _Simple):
            yield repr(value).encode(errors="backslashreplace")
        elif isinstance(value, np.ndarray) and type(value) is np.ndarray and value.dtype != object:
            yield f"{value.dtype}{value.shape}".encode()
            yield hashlib.sha256((value if self._exact else _rounded(value)).tobytes()).digest()
        elif isinstance(value, set | frozenset):
            yield from sorted(fingerprint(item, self._exact).encode() for item in value)
        elif id(value) in self._seen and not isinstance(value, tuple):
            yield str(self._seen[id(value)][0]).encode()
        elif self._exact or not is_generator(value):
            if not isinstance(value, tuple):
                self._seen[id(value)] = len(self._seen), value
            for part in self._parts(value):
                yield from self.pieces(part)
            yield b"end"

    def _parts(self, value: Any) -> list[object]:
        try:
            if hasattr(type(value), "__dlpack__") and not isinstance(value, np.ndarray):
                return [np.array(value.tolist())]  # A tensor's pickle holds its address.
            if not isinstance(value, type) and _cached_names(value.__class__):
                return _state(value)
            return _parts(value)
        except Exception:
            if self._exact:
                raise
            return []


def _rounded(values: Any) -> Any:
    if values.dtype.kind == "c":
        values = np.stack([values.real, values.imag])
    if values.dtype != np.float64:
        return values
    sizes = abs(values)
    top = sizes.max(initial=0, where=np.isfinite(values))
    mantissas, exponents = np.frexp(np.where(sizes <= _NEGLIGIBLE * top, 0.0, values))
    return np.ldexp(np.rint(mantissas * 2.0**_KEPT_BITS), exponents - _KEPT_BITS)


def _parts(value: object) -> list[object]:
    """What decides how an object behaves."""
    if type(value) in (list, tuple):
        return list(value)  # type: ignore[call-overload, no-any-return]
    if type(value) in (dict, types.MappingProxyType) and isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, types.ModuleType):
        # The user's module is read from memory, since its file may have changed since the import.
        own = (item for item in vars(value).items() if not item[0].startswith("__"))
        return [value.__name__, installed_version(value.__name__) or dict(own)]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, types.FunctionType | type):
        version = installed_version(value.__module__)
        if version and "<locals>" not in value.__qualname__:
            return [value.__module__, value.__qualname__, version, _file_of(value.__module__)]
        return _class_parts(value) if isinstance(value, type) else _function_parts(value, version)
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    # A wrapper, such as Numba's or a cache, stands for the function inside it.
    for name in ("py_func", "__wrapped__"):
        if callable(inner := getattr(value, name, None)):
            return [inner, _declared(value)]
    return _instance_parts(value)


@lru_cache(maxsize=1024)
def _file_of(module: str) -> str:
    """A library may be edited and installed again under the same version."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return file_digest(file) if file and file.endswith(".py") and os.path.isfile(file) else ""


def _declared(function: object) -> object:
    """What a method declares of itself, which can change how its results are rounded."""
    return getattr(function, "__declared__", (None, None))[1]


def _class_parts(cls: type) -> list[object]:
    members = {name: member for name, member in vars(cls).items() if name not in _IGNORED}
    if "__dataclass_fields__" in vars(cls):
        members = {k: v for k, v in members.items() if not _is_generated(v)}
    return [cls.__qualname__, cls.__bases__, members]


def _is_generated(member: object) -> bool:
    function = getattr(member, "__wrapped__", member)
    return isinstance(function, types.FunctionType) and (
        function.__code__.co_filename == "<string>"
        and function.__code__.co_qualname.startswith("__create_fn__")
    )


def _function_parts(function: types.FunctionType, version: str) -> list[object]:
    codes = [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, types.CodeType)]
    names = (
        () if version else sorted({name for code in codes for name in _named(code, "LOAD_GLOBAL")})
    )
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    used.pop("__file__", None)  # A plugin's folder may be moved.
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    imported = () if version else (name for code in codes for name in _named(code, "IMPORT_NAME"))
    used |= {name: _source(name) for name in imported}
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__code__, *defaults, cells, used, version, _declared(function)]


@lru_cache(maxsize=4096)
def _named(code: types.CodeType, operation: str) -> tuple[str, ...]:
    return tuple(each.argval for each in dis.get_instructions(code) if each.opname == operation)


def _source(module: str) -> str:
    """The digest of a module that a function imports inside its body. It may not be loaded yet."""
    spec = find_spec(module.partition(".")[0]) if module else None
    return file_digest(spec.origin) if spec and spec.has_location and spec.origin else ""


@lru_cache(maxsize=1024)
def _cached_names(cls: Any) -> frozenset[str]:
    members = (item for base in cls.__mro__ for item in vars(base).items())
    return frozenset(name for name, member in members if isinstance(member, cached_property))


def _state(value: Any) -> list[object]:
    """An object's class and attributes, less what it keeps only to save time."""
    left_out = _cached_names(value.__class__) | _IGNORED
    return [type(value), {k: v for k, v in vars(value).items() if k not in left_out}]


def _instance_parts(value: object) -> list[object]:
    cls = type(value)
    if isinstance(value, Configurable) or hasattr(cls, "registry_role"):
        return _state(value)
    reduced = copyreg.dispatch_table.get(cls, lambda each: each.__reduce_ex__(4))(value)
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
