"""Fits a model's parameters to readings, by any filter that has a likelihood.

`parameters` maps them to free coordinates, in which `likelihood` is evaluated. `maximum` and
`metropolis` are the two methods, and `convergence` judges the chains. Both work through `workers`,
which also keeps what a fit resumes from. `fit` runs one, and `result` is what it gives and reports.
"""
