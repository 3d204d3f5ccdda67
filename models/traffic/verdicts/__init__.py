"""Which bridges carry traffic, by one hidden Markov model. docs/bridges.md states it.

- The model: `parameters`; `stations` has each station's mode, `gaps` the chain of a gap between
  two stations, and `damage` the link between a bridge's damage and its capacity.
- `road_filter` filters them together, and `bridges` reads the answers, which `verdict` defines.
- `judge` gives a run's verdicts, on a corridor or on the `chains` of a modelled road, and `outputs`
  adds them to results and live estimates.
"""
