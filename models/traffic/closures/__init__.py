"""Filters and their verdicts on roads that SUMO simulates."""

from . import scenario as scenario
from . import score as score
