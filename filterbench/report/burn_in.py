"""The first steps of a run, which no score counts: in figures and in words."""

from matplotlib.axes import Axes

from ..results.result import Result

SHADE = "0.92"


def steps(job: Result) -> int:
    return int(job.context["burn_in"])


def shade(ax: Axes, job: Result, since: int = 0) -> None:
    """Behind the lines of an axis whose x is time, and which starts at step `since`."""
    if steps(job) > since:
        ax.axvspan(*job["time"][[since, steps(job)]], color=SHADE, linewidth=0, zorder=0)


def hatch(ax: Axes, job: Result) -> None:
    """Over an image whose y is time. A shade would change the colours that are to be read."""
    if steps(job):
        ends = job["time"][[0, steps(job)]]
        ax.axhspan(*ends, fill=False, hatch="/", edgecolor="0.35", linewidth=0.6)


def note(job: Result, since: int = 0, marked: str = "Grey") -> str:
    """For the caption of a figure that marks it."""
    return f" {marked} is the burn-in, which is not scored." * (steps(job) > since)


def in_words(job: Result) -> str:
    if not (count := steps(job)):
        return "There is no burn-in: the scores count from the start."
    units, time = job.units("time"), job["time"]
    until = f", up to {time[count]:g} {units}," * (units not in ("", "1", "step", "steps"))
    return f"The first {count:,} of {len(time) - 1:,} steps{until} are burn-in, and are not scored."
