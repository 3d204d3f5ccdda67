"""A real corridor, laid out and calibrated from its detectors.

Start at `scenario`, which builds the rest from a detector file and the options in `settings`.

- Fitting: `layout` makes the settings of the model and the stations, with the estimators in
  `calibration`, `density` and `curve`. `history_fit` adds what `history` learns from past days.
- The model: `model` sums a `background` with its waves, and `queues`. `kernels` has its loops.
- The observation: `sensors` are the stations. Their `monitor` looks for bottlenecks beside any
  filter, and `placing` puts the queues that it finds into the members.
- Results: `scores` has the corridor's own scores, `field` reads an independent truth, and `labels`
  keeps the file's dates, positions and names.
"""

from . import scores as scores
from .model import CorridorModel
from .scenario import Corridor
from .sensors import Stations

__all__ = ["Corridor", "CorridorModel", "Stations"]
