"""Kinds of experiment. Importing this registers them."""

from ..core.registry import reserve
from . import twin as twin

reserve("scenario", "twin")
