"""The compiled loop of the serial square-root filter."""

import numpy as np

from filterbench.core.arrays import Array, Indices
from filterbench.core.compiled import kernel


@kernel
def update_in_turn(
    mean: Array, anomalies: Array, starts: Indices, neighbours: Indices, taper: Array
) -> Array:
    """Assimilate each reading, in place. The last p of the n + p rows are whitened residuals.

    Gives each reading's innovation and its variance, given those before it: (2, p).
    """
    sensors, members = len(starts) - 1, anomalies.shape[1]
    forecasts = np.empty((2, sensors))
    for sensor in range(sensors):
        own = len(mean) - sensors + sensor
        y, innovation = anomalies[own].copy(), -mean[own]
        variance = 1 + (y * y).sum() / (members - 1)
        forecasts[0, sensor], forecasts[1, sensor] = innovation, variance
        reduction = 1 / (1 + np.sqrt(1 / variance))
        for entry in range(starts[sensor], starts[sensor + 1]):
            row = neighbours[entry]
            product = 0.0
            for member in range(members):
                product += anomalies[row, member] * y[member]
            gain = taper[entry] * product / ((members - 1) * variance)
            mean[row] += gain * innovation
            for member in range(members):
                anomalies[row, member] -= reduction * gain * y[member]
    return forecasts
