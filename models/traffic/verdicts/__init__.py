"""Which bridges carry traffic.

`verdict` defines the answer. On a corridor, `stations` summarises the latest readings,
`bottlenecks` finds the gaps between stations that have lost capacity, and `bridges` attributes
those to bridges; the corridor's monitor runs these three at every step. `judge` gives a run's
verdicts, on a corridor or a modelled road, and `outputs` adds them to results and live estimates.
"""
