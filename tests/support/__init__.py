"""What several test files, and the benchmarks, share."""

from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]


def rng(seed=0):
    return np.random.default_rng(seed)


def shared_file(name):
    """A real data file from beside the checkout. The test is skipped where it is absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"other people's data is not part of the project, and {name} is not beside it")
    return path


def general_filters():
    """The names of those that belong to no one model, and need no file."""
    from filterbench.plugins.registry import registered

    classes = [each for each in registered("filter").items() if each[0] != "external"]
    return sorted(name for name, cls in classes if cls.__module__.startswith("filterbench.filters"))
