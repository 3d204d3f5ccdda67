"""Where Hydra finds configs: ours, the registry's, and the user's own folders."""

import inspect
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from importlib import import_module
from pathlib import Path

from hydra import __version__, initialize_config_module, version
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.config_store import ConfigNode, ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.plugins.search_path_plugin import SearchPathPlugin

from .._compat.reserved import is_reserved
from ..errors import InputError
from ..plugins.provenance import digest, file_digest
from ..plugins.registry import registered

PACKAGE, APP, VERSION_BASE = "filterbench.conf", "filterbench", "1.3"
ROLES = ("model", "observation", "filter")
_active: ContextVar["SearchPath | None"] = ContextVar("search path", default=None)
_stored: dict[tuple[str, str], ConfigNode] = {}


class FoldersPlugin(SearchPathPlugin):
    """It does nothing to another Hydra program in the same process."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if own := _active.get():
            for folder in own.folders:
                search_path.append(own.provider(folder), f"file://{folder}")
            if own.replacing:
                search_path.prepend(
                    "command-line", f"file://{own.overlay}", SearchPathQuery("main")
                )


class SearchPath:
    """The first file of a name counts, unless it is a built-in one that a user's may replace."""

    def __init__(self, config_dirs: Sequence[Path] = ()) -> None:
        given = [*registered("configs").values(), *config_dirs]
        for folder in given:
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder")
        self.folders = [folder.resolve() for folder in given]
        self._models, package = (_folder_of(name) for name in ("filterbench.models", PACKAGE))
        self._ours = ours = [
            package,
            *(each for each in self.folders if self.provider(each) == "built-in"),
        ]
        built_in = {name for folder in ours for name in _configs_in(folder)}
        theirs = [folder for folder in reversed(self.folders) if folder not in ours]
        files = {name: file for folder in theirs for name, file in _configs_in(folder).items()}
        #: The user's files that stand in for built-in ones, by their names, such as scenario/NAME.
        self.replacing = {
            name: file
            for name, file in files.items()
            if name in built_in and not is_reserved("configs", name)
        }
        #: Whether the user has given no config of their own.
        self.is_default = not files
        self._with_files = built_in | files.keys()
        #: Equal for as long as the same words compose the same config.
        self.stamp = (*self.folders, *(file.read_bytes() for file in files.values()), *files)
        self._store_registry()

    def has_file(self, name: str) -> bool:
        return name in self._with_files

    def file_of(self, name: str) -> Path:
        """The file from which the config of this name is read."""
        found = (_configs_in(folder).get(name) for folder in (*self._ours, *self.folders))
        if file := self.replacing.get(name) or next(filter(None, found), None):
            return file
        raise InputError(f"the config {name} is in no folder of configs")

    @cached_property
    def digest(self) -> str:
        """Of the built-in files, and of the Hydra that composes them."""
        files = (each for folder in self._ours for each in _configs_in(folder).items())
        return digest([__version__, [(name, file_digest(file)) for name, file in files]])

    def provider(self, folder: Path) -> str:
        return "built-in" if folder.is_relative_to(self._models) else "command-line"

    @cached_property
    def overlay(self) -> Path:
        """A folder of the `replacing` files alone, which can then come before ours."""
        self._temporary = tempfile.TemporaryDirectory(prefix="filterbench-configs-")
        for name, file in self.replacing.items():
            (copy := Path(self._temporary.name, f"{name}.yaml")).parent.mkdir(
                parents=True, exist_ok=True
            )
            shutil.copyfile(file, copy)
        return Path(self._temporary.name)

    def _store_registry(self) -> None:
        store = ConfigStore.instance()
        for role in ROLES:
            for name in registered(role):
                if f"{role}/{name}" not in self._with_files:
                    _store_name(store, role, name)
        for name, kind in registered("scenario").items():
            if f"scenario/{name}" not in self._with_files:
                # A kind with no file of its own starts from the plainest scenario's groups.
                about = (
                    inspect.cleandoc(kind.__doc__ or "").partition("\n")[0].replace("${", "\\${")
                )
                own = {"name": name, "kind": name, "about": about}
                node = {"defaults": ["twin", "_self_"], "scenario": own}
                store.store(group="scenario", name=name, node=node, package="_global_")

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Hydra may be initialised on this path inside. A caller's own Hydra is put back after."""
        Plugins.instance().register(FoldersPlugin)
        hydra, base, job = GlobalHydra.instance(), version.VersionBase.instance(), JobRuntime()
        before, before_base, name = hydra.hydra, base.getbase(), job.conf.get("name")
        token = _active.set(self)
        hydra.clear()
        try:
            yield
        finally:
            _active.reset(token)
            GlobalHydra.instance().hydra = before
            if before is not None and before_base is not None:
                base.setbase(before_base)
                job.set("name", name)

    @cached_property
    def loader(self) -> ConfigLoader:
        with self.installed():
            initialize_config_module(PACKAGE, job_name=APP, version_base=VERSION_BASE)
            return GlobalHydra.instance().config_loader()


def _store_name(store: ConfigStore, role: str, name: str) -> None:
    """Hydra is slow to make an entry, so one that is still as we left it is kept."""
    file, ours = f"{name}.yaml", _stored.get((role, name))
    if ours is None or store.repo.get(role, {}).get(file) is not ours:
        store.store(group=role, name=file, node={"name": name})
        _stored[role, name] = store.repo[role][file]


def _folder_of(package: str) -> Path:
    return Path(import_module(package).__path__[0]).resolve()


def _configs_in(folder: Path) -> dict[str, Path]:
    files = (file for file in sorted(folder.rglob("*.yaml")) if file.is_file())
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}
