"""Copies of the checkout, and Python environments that cannot see the checkout itself."""

import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from support import ROOT

#: The top-level folders that install inside `filterbench`.
INSIDE = ("conf", "models", "filters")


def call(*words, cwd, **options):
    """What a command prints. It has to succeed."""
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def borrowing_environment(folder, *paths):
    """The Python of a new environment, which imports from `paths` and borrows the dependencies.

    The editable install's hook is not run from a borrowed folder.
    """
    venv.create(folder, symlinks=True)
    own = site.getsitepackages()
    borrowed = [each for each in sys.path if each in own or Path(each).name == "site-packages"]
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    (packages / "borrowed.pth").write_text("\n".join(map(str, [*paths, *borrowed])))
    return folder / "bin/python"


def copy_folders(names, to):
    """With their times and `__pycache__`, so that the compiled kernels stay valid."""
    half_written = shutil.ignore_patterns("*.tmp.*", "*.pyc.*")  # By tests that run meanwhile.
    for name in names:
        shutil.copytree(ROOT / name, to / name, ignore=half_written)


def share_caches(names, copy):
    """Let these folders' copies use the checkout's `__pycache__`, so nothing is compiled twice."""
    for folder in {file.parent for name in names for file in (copy / name).rglob("*.py")}:
        shared = ROOT / folder.relative_to(copy) / "__pycache__"
        shared.mkdir(exist_ok=True)
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").symlink_to(shared)
