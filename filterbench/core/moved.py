"""Keeps the import paths of released modules working after the modules have moved."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_CORE = (
    "archive arrays atomic compiled errors gaussian geometry interfaces loop normals plugins "
    "provenance registry settings space"
)
# From old paths to new ones, both below `filterbench.`.
_moved = {name: f"core.{name}" for name in _CORE.split()}
_moved |= {"scenario": "scenarios.base", "twin": "scenarios.twin"}
_moved |= {"scores.collector": "scores.base"}


def moved(old_package: str, new_package: str, names: str) -> None:
    """Say that the modules `names`, split by spaces, went from one package to another."""
    renamed({f"{old_package}.{name}": f"{new_package}.{name}" for name in names.split()})


def renamed(paths: Mapping[str, str]) -> None:
    _moved.update(paths)


class _Redirection:
    """A finder and loader that answers an old path with the very module at the new one."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        top, _, old = name.partition(".")
        return self._spec(name, old) if top == "filterbench" else None

    def _spec(self, name: str, old: str) -> ModuleSpec | None:
        if old not in _moved:
            return None
        return ModuleSpec(name, self, loader_state=f"filterbench.{_moved[old]}")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


class _Late(_Redirection):
    """Asked last: the models say where their modules went only once they are imported."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        top, _, old = name.partition(".")
        if top != "filterbench" or "." not in old:
            return None
        import_module("filterbench.models")
        return self._spec(name, old)


def install() -> None:
    sys.meta_path.insert(0, _Redirection())
    sys.meta_path.append(_Late())
