"""Plain Python's door to the machinery behind the command line."""

from .comparing import compare
from .loading import load_filter, load_scenario
from .results import open_results

__all__ = ["compare", "load_filter", "load_scenario", "open_results"]
