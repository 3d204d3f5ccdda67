"""The files that a setting names: one, a list, a pattern or a folder."""

import glob
from collections.abc import Sequence
from pathlib import Path

from ..core.errors import InputError


def matching(name: str) -> list[Path]:
    """The file of this name, the visible files in this folder, or those that fit this pattern."""
    path = Path(name).expanduser()
    if path.is_dir():
        found = [each for each in path.iterdir() if not each.name.startswith((".", "~$"))]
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
            raise InputError(f"{name} names no file")
        files |= {each.resolve(): each for each in found}
    return list(files.values())
