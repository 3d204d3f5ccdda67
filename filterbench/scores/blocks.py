"""Errors by block of time and by sensor, from which recorded data get their uncertainty."""

import numpy as np

from ..core.arrays import Array, Indices
from ..scenarios.base import Scenario
from .base import Variable

_BLOCKS, _FEWEST_CYCLES = 48, 4
#: What is summed in each block, along the dimension `block_term`.
TERMS = ("count", "squared_error", "reference_squared_error", "crps")


def block_of_steps(scenario: Scenario, counted: Array) -> Indices:
    """Each time's block, or -1 if it is not `counted`. They are whole days, if there are enough."""
    steps, blocks = np.flatnonzero(counted), np.full(len(counted), -1)
    order = np.arange(len(steps)) * min(_BLOCKS, len(steps)) // max(len(steps), 1)
    if scenario.cycle_steps and len(steps) >= _FEWEST_CYCLES * scenario.cycle_steps:
        order = np.unique((steps - steps[0]) // scenario.cycle_steps, return_inverse=True)[1]
    blocks[steps] = order
    return blocks


class Blocks:
    """`known` (steps + 1, columns) is where there is a truth. Only sensors' columns stay apart."""

    def __init__(self, scenario: Scenario, known: Array) -> None:
        is_scored = np.arange(len(known)) >= max(scenario.burn_in, 1)
        self._of_step, self._known = block_of_steps(scenario, is_scored), known
        self._is_by_sensor = scenario.scores_sensors
        columns = known.shape[1] if self._is_by_sensor else 1
        self._sums = np.zeros((len(TERMS), self._of_step.max() + 1, columns))
        self.add("count", slice(None), np.ones(known.shape))

    def add(self, term: str, times: slice, values: Array) -> None:
        values, blocks = np.where(self._known[times], values, 0), self._of_step[times]
        values = values if self._is_by_sensor else values.sum(axis=1, keepdims=True)
        np.add.at(self._sums[TERMS.index(term)], blocks[blocks >= 0], values[blocks >= 0])

    def results(self) -> dict[str, Variable]:
        dims, labels = ("block_term", "block", "block_sensor"), [("block_term", TERMS)]
        return {
            "block_sums": Variable(dims, self._sums, "", "sums by block of time", labels=labels),
            "block_of_step": Variable(("step",), self._of_step, "1", "-1: not scored"),
        }
