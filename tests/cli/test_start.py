import sys

from support.environments import call

LISTING = """
import sys
from filterbench.cli import main
main(["list"])
print(sorted({"numba", "scipy", "pandas", "xarray", "matplotlib"} & sys.modules.keys()))
"""


def test_the_list_imports_nothing_slow(tmp_path):
    assert call(sys.executable, "-c", LISTING, cwd=tmp_path).splitlines()[-1] == "[]"
