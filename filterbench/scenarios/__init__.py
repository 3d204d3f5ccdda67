"""Kinds of experiment. Importing this registers them."""

from . import recorded as recorded
from . import twin as twin
