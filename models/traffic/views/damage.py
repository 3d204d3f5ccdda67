"""Each bridge's damage: prior beside posterior, over time and at the end."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from filterbench.numerics.arrays import Array
from filterbench.report import style
from filterbench.report.comparison import Comparison
from filterbench.report.style import Picture
from filterbench.report.tables import Table, percent
from filterbench.results.result import Result
from filterbench.scores.fields import SURE

# From pale to dark, so that the order survives any colour vision.
STATE_COLOURS = ("#dbe9f6", "#F0E442", "#E69F00", "#7a1f00")
_MOST_BRIDGES, _MOST_JOBS, _MOST_ROWS = 8, 3, 100
_LEARNT = 0.1


def _damage_estimators(comparison: Comparison) -> list[Result]:
    jobs = comparison.highlights(style.MOST_LINES)
    known = [
        j for j in jobs if "damage_prior" in j and np.isfinite(j["damage_probability"][0]).all()
    ]
    shaken = [job for job in known if job["damage_prior"][0, -1, :, 1:].any()]
    # A corridor's baselines only repeat the prior.
    learnt = [j for j in shaken if (j["damage_probability"][0] != j["damage_prior"][0]).any()]
    return (learnt or shaken)[:_MOST_JOBS]


def is_worth_showing(comparison: Comparison) -> bool:
    """False for a twin whose filters all redraw the damage, and so only repeat its prior."""
    return any(
        "true_damage" not in job
        or abs(job["damage_probability"][:, -1] - job["damage_prior"][0, -1]).mean(axis=0).max()
        > _LEARNT
        for job in _damage_estimators(comparison)
    )


def _worst_first(job: Result) -> Array:
    expected = job["damage_probability"][0, -1] @ np.arange(len(job["state"]))
    return np.argsort(-expected, kind="stable")


def damage_pictures(comparison: Comparison) -> Iterator[Picture]:
    if not is_worth_showing(comparison):
        return
    jobs = _damage_estimators(comparison)
    best = jobs[0]
    bridges = np.sort(_worst_first(best)[:_MOST_BRIDGES])
    columns = [("prior", best["damage_prior"][0])]
    columns += [(comparison.labels[job], job["damage_probability"][0]) for job in jobs]
    figure, axes = style.panels(len(bridges) * len(columns), len(columns), 0.9, right=1.5, gap=0.45)
    panels = iter(axes)
    for bridge in bridges:
        for title, probability in columns:
            ax = next(panels)
            bands = ax.stackplot(best["time"], probability[:, bridge].T, colors=STATE_COLOURS)
            ax.set(xlim=best["time"][[0, -1]], ylim=(0, 1), xlabel=style.axis_label(best, "time"))
            ax.set_title(style.wrapped(f"{best['site'][bridge]}: {title}", 110 // len(columns)))
            _mark_truth(ax, best, bridge)
    for ax in axes[:: len(columns)]:
        ax.set_ylabel("probability")
    style.legend_beside(axes[len(columns) - 1], bands, list(best["state"]))
    caption = "Damage probabilities in the first run."
    caption += " The strip along the top is the true state." * ("true_damage" in best)
    if len(bridges) < len(best["site"]):
        caption += f" Shown: the {len(bridges)} worst of {len(best['site'])} bridges."
    yield Picture("damage", caption, figure)


def _mark_truth(ax: Axes, job: Result, bridge: int) -> None:
    if "true_damage" in job:
        truth = job["true_damage"][0, :, bridge]
        for state in np.unique(truth):
            ax.fill_between(
                job["time"], 1.03, 1.13, truth == state, color=STATE_COLOURS[state], lw=0
            )
        ax.set(ylim=(0, 1.13), yticks=[0, 0.5, 1])


def damage_table(comparison: Comparison) -> Table | None:
    """Where the best job that follows the damage ended, bridge by bridge."""
    if not is_worth_showing(comparison):
        return None
    job = _damage_estimators(comparison)[0]
    states = list(job["state"])
    quakes = np.sort([time for _, time in job.context["landmarks"]["events"]])
    posterior, truths = np.nanmean(job["damage_probability"][:, -1], axis=0), "true_damage" in job
    rows = []
    for bridge in _worst_first(job)[:_MOST_ROWS]:
        odds = zip(job["damage_prior"][0, -1, bridge], posterior[bridge], strict=True)
        row = [str(job["site"][bridge]), *(f"{before:.2f} → {after:.2f}" for before, after in odds)]
        is_unwatched = "verdict" in job and (job["verdict"][0, -1, bridge] == "unknown")
        sure = _time_to_be_sure(job["damage_sure_at"][:, bridge], quakes)
        row.append("no verdict" if is_unwatched else sure)
        if truths:
            row.append(_wrong_when_sure(job, bridge))
            true = np.unique(job["true_damage"][:, -1, bridge])
            row.append(states[true[0]] if len(true) == 1 else "varies by run")
        rows.append(row)
    header = ["bridge", *states, "sure after", *["wrong when sure", "truth"] * truths]
    note = (
        f"Prior → posterior at the last step, as a mean over runs. Sure: one state stays at {SURE} "
        "or more to the end; the median time from the earthquake before it. The prior is what the "
        "shaking alone suggests, and is no finding."
    )
    if truths:
        note += " Wrong: of the steps at which the readings made it sure, over all runs."
    else:
        note += (
            " With no truth, how often sure is wrong cannot be told; study=closures measures it."
        )
    # On a corridor the stations' monitor finds the damage, alike for every filter.
    source = "from the readings" if "bottleneck_flow" in job else f"by {comparison.labels[job]}"
    return Table(f"Bridges, {source}", header, rows, (0, 5, 6, 7), [note], "")


def _wrong_when_sure(job: Result, bridge: int) -> str:
    probability, prior = job["damage_probability"][:, :, bridge], job["damage_prior"][0, :, bridge]
    is_sure = (probability.max(axis=2) >= SURE) & (prior.max(axis=1) < 1)
    is_wrong = probability.argmax(axis=2) != job["true_damage"][:, :, bridge]
    return f"{percent(is_wrong[is_sure].mean())} of {is_sure.sum():,}" if is_sure.any() else ""


def _time_to_be_sure(sure_at: Array, quakes: Array) -> str:
    if not len(times := sure_at[np.isfinite(sure_at)]):
        return "never"
    since = np.maximum(times - quakes[np.maximum(quakes.searchsorted(times, "right") - 1, 0)], 0)
    share = f" ({percent(len(times) / len(sure_at))} of runs)" * (len(times) < len(sure_at))
    return f"{np.median(since):.1f} min{share}"
