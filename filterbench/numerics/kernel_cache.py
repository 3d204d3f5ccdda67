"""Keeps kernels' machine code between runs. Importing this imports Numba.

Numba's own cache notices a change only in a kernel's own file, though constants and called kernels
of other files are compiled into it too. It also loads a damaged file, and stops at a full disk.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# These decide how every kernel is compiled.
_COMPILER_FILES = ("compiled.py", "simd_llvm.py")
# Numba has its own code for what these hold.
_LIBRARIES = ("numba", "numpy", "scipy")
_CONSTANTS = (int, float, complex, str, bytes, slice, np.generic, np.dtype, numba.types.Type)
_DIGEST_BYTES = hashlib.sha256().digest_size
_KEY_LETTERS = 16


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, in Numba's folder, with files of our own."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        super().__init__(function)
        compiler = [_source(str(Path(__file__).with_name(name))) for name in _COMPILER_FILES]
        parts = numba.__version__, compiler, dict(options), function
        stamp = "\n".join(_described(parts, (), set()))
        self._cache_file = _Files(Path(self.cache_path, self._impl.filename_base), stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # The cache only saves time, so a full disk does without it.
            super().save_overload(signature, compiled)


class _Files:
    """A file for each signature and processor.

    It starts with a digest of its content and of all that the kernel was compiled from. So one
    comparison finds a file that is stale, damaged, or half written by another process.
    """

    def __init__(self, base: Path, stamp: str) -> None:
        self._base, self._stamp = base, hashlib.sha256(stamp.encode()).digest()

    def load(self, key: object) -> Any:
        with suppress(OSError):
            whole = self._path(key).read_bytes()
            if whole[:_DIGEST_BYTES] == self._digest(content := whole[_DIGEST_BYTES:]):
                stored_key, compiled = pickle.loads(content)
                return compiled if stored_key == key else None
        return None

    def save(self, key: object, compiled: Any) -> None:
        content = dumps((key, compiled))
        self._path(key).write_bytes(self._digest(content) + content)

    def flush(self) -> None:
        for path in self._base.parent.glob(f"{self._base.name}.*.nbc"):
            path.unlink()

    def _path(self, key: object) -> Path:
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:_KEY_LETTERS]
        return Path(f"{self._base}.{name}.nbc")

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).digest()


def _described(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """All that Numba would compile in of a value. Of a module, that is what `names` can reach."""
    value = getattr(value, "__wrapped__", value)  # A kernel's plain function.
    if isinstance(value, _CONSTANTS):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple | list | dict):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for each in value.items() if isinstance(value, dict) else value:
            yield from _described(each, names, seen)
    elif isinstance(value, CodeType):
        yield from _described((value.co_code, value.co_consts, value.co_names), (), seen)
    elif isinstance(value, FunctionType) and not _is_of_a_library(value.__module__):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen:
            seen.add(value)
            yield from _described(_ingredients(value), _names(value.__code__), seen)
    elif isinstance(value, ModuleType) and not _is_of_a_library(value.__name__):
        yield value.__name__
        if (value, names) not in seen:
            seen.add((value, names))
            yield from _described([vars(value).get(name) for name in names], names, seen)
    elif isinstance(value, type):  # Such as a named tuple's, or an enumeration.
        members = [(name, each.value) for name, each in getattr(value, "__members__", {}).items()]
        yield f"{value.__name__} {getattr(value, '_fields', '')} {members}"
    else:
        yield getattr(value, "__name__", type(value).__name__)


def _ingredients(function: FunctionType) -> tuple[object, ...]:
    """The code counts as well as its file, which may have changed since it was imported."""
    code, scope = function.__code__, function.__globals__
    used = [scope[name] for name in _names(code) if name in scope]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return _source(code.co_filename), code, function.__defaults__, used, enclosed


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that it names, in inner functions too."""
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return (*code.co_names, *(name for each in inner for name in _names(each)))


def _is_of_a_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


@cache
def _source(file: str) -> str:
    try:
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    except OSError:
        return ""
