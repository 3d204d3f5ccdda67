"""Kinds of experiment. Importing this registers them."""

from ..core.registry import reserve
from . import recorded as recorded
from . import twin as twin

reserve("scenario", "twin")
