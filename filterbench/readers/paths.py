"""The files that a setting names: one, a list, a pattern or a folder."""

import glob
from collections.abc import Sequence
from pathlib import Path

from ..core.errors import InputError


def is_hidden(name: str) -> bool:
    """Whether a system or a spreadsheet keeps this file or folder for itself."""
    return name.startswith((".", "~$", "__MACOSX")) and name != ".."


def matching(name: str) -> list[Path]:
    """The file of this name, the visible files in this folder, or those that fit this pattern.

    A folder that holds only folders stands for the files in those.
    """
    path = Path(name).expanduser()
    if path.is_dir():
        found = [each for each in path.iterdir() if not is_hidden(each.name)]
        if not any(each.is_file() for each in found):
            inner = (each for folder in found if folder.is_dir() for each in folder.iterdir())
            found = [each for each in inner if not is_hidden(each.name)]
    elif path.exists():
        return [path]
    else:
        found = list(map(Path, glob.glob(str(path), recursive=True)))
    return sorted(each for each in found if each.is_file())


def named_files(names: str | Sequence[str]) -> list[Path]:
    """All the files that the names stand for, each once."""
    files: dict[Path, Path] = {}
    for name in [names] if isinstance(names, str) else names:
        if not (found := matching(name)):
            is_missing = not Path(name).expanduser().exists() and glob.escape(name) == name
            raise InputError(f"{name}{' does not exist, and' * is_missing} names no file")
        files |= {each.resolve(): each for each in found}
    return list(files.values())
