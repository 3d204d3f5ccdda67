"""A verdict on each bridge, for any filter on any road: in results, in a file and live."""

from . import california as california
from . import live as live
from . import score as score
