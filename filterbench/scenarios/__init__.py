"""Kinds of experiment. Importing this registers them."""

from ..plugins.registry import reserve
from . import recorded as recorded
from . import twin as twin

reserve("scenario", "twin")
