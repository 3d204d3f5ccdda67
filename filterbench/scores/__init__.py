"""Scores of runs, and statistics over them.

`run` takes one filter through one trial, while a `panel` of collectors watches its beliefs. `base`
defines those, and what they judge against. `accuracy` gives the scores that every run gets,
`stages` scores forecasts and smoothed estimates, and `fields` stores the estimates themselves.
`nees` weighs errors by the belief's covariance, `posterior` compares it with the right answer, and
`whiteness` tests the innovations where there is no truth. They score one belief through
`marginals`, whose kernels are `plain_sample` and `sample_kernel`.

`statistics` turns the scores of many runs into means, intervals and tests.
"""
