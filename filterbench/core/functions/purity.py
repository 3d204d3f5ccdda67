"""Whether one call of a function may stand for a call for each member.

Stand-ins see only what is done to the state. A draw from the function's own generator, or a count
of its calls, would happen once for all members, and perhaps only at some later step. So the code
that the function can reach is read, on all its paths.
"""

import dis
import sys
import types
from collections.abc import Iterator
from functools import lru_cache, partial
from inspect import getattr_static
from itertools import pairwise
from typing import Any

from ...plugins.fingerprint import is_generator

DRAWS = "draws random numbers of its own (draw from an argument `rng`)"
KEEPS_STATE = "changes something outside itself, which it may read in a later call"
_CATCHES = "has a `try`, in which one member's error would count for all"

_DRAWING = frozenset({"random", "default_rng", "rvs", "rand", "randn", "urandom", "resample"})
_CHANGING = frozenset(
    {"append", "appendleft", "extend", "insert", "pop", "popleft", "update", "fill", "send", "put"}
    | {"setdefault", "remove", "clear", "add", "read", "readline", "write"}
)
# Their code is not read. They draw only through the names above, or through a generator.
_LIBRARIES = {
    "numpy",
    "scipy",
    "pandas",
    "xarray",
    "numba",
    "filterbench",
    *sys.stdlib_module_names,
}
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_LOOKED_INTO = 1000  # Items of a list or a dict. A longer one is taken to hold data.


def side_effect(function: object) -> str:
    """What it may do beside computing its result, as the rest of a sentence; "" if nothing."""
    seen: dict[int, object] = {}
    names = {"__call__"}  # Of an object, only the attributes that some code names are followed.
    owners: list[object] = []
    waiting: list[Any] = [function]
    while waiting:
        value = waiting.pop()
        if id(value) not in seen:
            seen[id(value)] = value
            is_module = isinstance(value, types.ModuleType)
            if is_generator(value) or (is_module and "random" in value.__name__.split(".")):
                return DRAWS
            if isinstance(value, Iterator):
                return KEEPS_STATE
            if isinstance(value, types.FunctionType) and not _is_library(value.__module__):
                if cause := _in_function(value):
                    return cause
                used = {name for code in _codes(value.__code__) for name in code.co_names}
                waiting += [value.__globals__[name] for name in used & value.__globals__.keys()]
                names |= used
            elif _is_users(value):
                owners.append(value)
            waiting += _held(value)
        if not waiting:
            found = (getattr_static(owner, name, None) for owner in owners for name in names)
            waiting = [each for each in found if id(each) not in seen and not _is_slot(each)]
    return ""


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _is_users(value: Any) -> bool:
    """Whether it is a module, a class or an object whose attributes may be the user's own."""
    if isinstance(value, types.ModuleType):
        return not _is_library(value.__name__)
    kind = value if isinstance(value, type) else type(value)
    return kind is types.SimpleNamespace or not _is_library(kind.__module__)


def _is_slot(value: object) -> bool:
    return isinstance(value, types.MethodWrapperType | types.WrapperDescriptorType)


def _held(value: Any) -> list[object]:
    """The objects that a function, a wrapper or a container holds."""
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        return [*cells, *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        return list(items) if len(items) <= _LOOKED_INTO else []
    if isinstance(value, property):
        return [value.fget]
    if callable(value) and not isinstance(value, type):
        return [getattr(value, name, None) for name in ("__func__", "__self__", "__wrapped__")]
    return []


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _codes(each)


def _in_function(function: types.FunctionType) -> str:
    code = function.__code__
    arguments = code.co_varnames[: code.co_argcount]
    mutable_defaults = {
        name
        for name, value in zip(arguments[::-1], (function.__defaults__ or ())[::-1], strict=False)
        if isinstance(value, list | dict)
    }
    outside = frozenset({"self", "cls", *code.co_freevars, *mutable_defaults})
    modules = frozenset(
        name
        for each in _codes(code)
        for name in each.co_names
        if isinstance(function.__globals__.get(name), types.ModuleType)
    )
    return next(filter(None, (_in_code(each, outside, modules) for each in _codes(code))), "")


@lru_cache(maxsize=1024)
def _in_code(code: types.CodeType, outside: frozenset[str], modules: frozenset[str]) -> str:
    """`outside` names the variables that outlive a call, beside the globals."""
    instructions = list(dis.get_instructions(code))
    operations = [each.opname for each in instructions]
    if operations.count("PUSH_EXC_INFO") > operations.count("WITH_EXCEPT_START"):
        return _CATCHES
    # An expression such as `a.b[0]` starts in the source where its variable does.
    roots = {
        _start(each): each.argval
        for each in instructions
        if each.opname == "LOAD_GLOBAL"
        or (each.opname.startswith(("LOAD_FAST", "LOAD_DEREF")) and each.argval in outside)
    }
    for before, each in pairwise(instructions):
        operation, name, root = each.opname, each.argval, roots.get(_start(each))
        if operation in _ATTRIBUTES and name in _DRAWING and before.argval != "rng":
            return DRAWS
        if operation.startswith("IMPORT") and name and "random" in name.split("."):
            return DRAWS
        if operation == "LOAD_GLOBAL" and name in _DRAWING:
            return DRAWS
        is_method = operation in _ATTRIBUTES and name in _CHANGING and root not in modules
        is_store = operation in ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
        if (
            operation in ("STORE_GLOBAL", "STORE_ATTR")
            or (operation == "STORE_DEREF" and name in outside)
            or (root is not None and (is_store or is_method))
        ):
            return KEEPS_STATE
    return ""


def _start(instruction: dis.Instruction) -> tuple[int | None, int | None] | None:
    place = instruction.positions
    return place and (place.lineno, place.col_offset)
