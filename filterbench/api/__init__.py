"""The Python functions that do what the commands do.

`loading` builds named scenarios and filters, `estimating` runs one filter, `comparing` runs and
scores several, `tuning` searches their settings, `fitting` a model's parameters, and `results`
shows them.
"""

from .comparing import compare
from .estimating import estimate
from .fitting import fit
from .loading import load_filter, load_scenario
from .results import open_results
from .tuning import tune

__all__ = ["compare", "estimate", "fit", "load_filter", "load_scenario", "open_results", "tune"]
