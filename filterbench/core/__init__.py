"""What the author of a filter or a model reads.

`interfaces` defines `Model`, `Observation` and `Filter`. They speak of a state through `space` and
`geometry`, and a filter answers with a `belief`. `loop` drives a filter through its readings.
`protocols` lists what only some models and observations can do, such as follow a `timeline`.

The rest helps to write those three: `gaussian` is the observation that Kalman filters need, with
its error `laws`; `functions` makes a model or an observation of a plain function; and `proposal`
is the optimal proposal for additive normal noise.
"""
