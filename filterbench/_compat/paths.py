"""Keeps public names importing from the modules in which a release defined them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Modules that are gone, by the package that held them.
_GONE = {
    "filterbench": "arrays gaussian geometry interfaces loop registry scenario settings space twin",
    "filterbench.core": "arrays errors registry settings",
    "filterbench.results": "dataset",
    "filterbench.testing": "findings",
    "filterbench.filters": (
        "adapted_pf apf bootstrap_pf climatology denkf ekf enkf enkf_n ensemble_kalman "
        "interpolation kf letkf local_enkf local_pf memoryless mm_enkf open_loop prior "
        "serial_enkf sqrt_enkf ukf"
    ),
    "filterbench.models": "corridor ctm direct moving nasch",
    "filterbench.models.corridor": "model sensors",
    "filterbench.models.ctm": "model sensors",
    "filterbench.models.nasch": "model",
}
_PUBLIC_PACKAGES = ("", ".models", ".filters", ".protocols", ".testing")


def _public_object(name: str) -> Any:
    if not name.startswith("_"):
        for package in _PUBLIC_PACKAGES:
            if name in (module := import_module(f"filterbench{package}")).__all__:
                return getattr(module, name)
    raise AttributeError(f"{name} is not a public name of filterbench")


class _OldModules(MetaPathFinder, Loader):
    """Answers an old path with an empty module, which looks names up in the public packages."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, module = name.rpartition(".")
        if module not in _GONE.get(package, "").split():
            return None
        return ModuleSpec(name, self, is_package=name in _GONE)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _public_object


def install() -> None:
    sys.meta_path.insert(0, _OldModules())
