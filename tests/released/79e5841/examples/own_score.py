"""A plugin's score, and its picture in the report.

filterbench --plugin examples/own_score.py -m scenario=lorenz96 filter=enkf,letkf
"""

from matplotlib.figure import Figure

import filterbench as fb


@fb.register_score("worst")
def worst(belief, truth):
    return abs(belief.mean - truth).max()


@fb.register_picture("worst")
def draw(comparison):
    """The largest error of any variable, as a mean over runs."""
    ax = Figure((10, 3), layout="tight").subplots()
    for label, job in comparison.datasets.items():
        ax.plot(job.time, job.worst_series.mean("run"), label=label)
    ax.legend()
    return ax
