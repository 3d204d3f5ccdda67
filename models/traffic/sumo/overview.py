"""What heads the report of simulated cases: each filter's marks, summed over the cases."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from filterbench.report import style
from filterbench.report.comparison import Comparison
from filterbench.report.style import Picture
from filterbench.report.tables import Table, number
from filterbench.results.result import Result

from .marking import CLAIMS

_FORMS = {
    "drawn": "",
    "five_minutes": "five minutes",
    "speeds": "speeds",
    "five_minute_speeds": "five-minute speeds",
}
#: A band of fewer bridge-minutes gets no point in the reliability diagram.
_FEWEST_MINUTES = 10


@dataclass
class Pool:
    """One filter's jobs on one kind of case, in one form of readings."""

    #: The filter with its swept settings.
    label: str
    is_story: bool
    form: str
    earthquake: bool
    jobs: list[Result] = field(default_factory=list)
    #: The density's RMSE over interpolation's, in each case with a loss.
    density_ratios: list[float] = field(default_factory=list)

    @property
    def kind(self) -> str:
        words = ["stories" if self.is_story else "plain", _FORMS[self.form]]
        return ", ".join(filter(None, [*words, "" if self.earthquake else "no earthquake"]))

    @property
    def has_counts(self) -> bool:
        return "speeds" not in self.form

    def known(self, name: str) -> list[float]:
        return [value for job in self.jobs if np.isfinite(value := job.mean(name))]

    def minutes(self, name: str) -> float:
        return sum(self.known(f"{name}_minutes"))

    def share(self, part: str, whole: str, decimals: int = 1) -> str:
        total = self.minutes(whole)
        return f"{self.minutes(part) / total:.{decimals}%}" if total else ""

    def right(self) -> str:
        return self.share(*(("answered_right", "answered") if self.is_story else ("right", "loss")))

    def highest_probability(self) -> str:
        given = self.known("closed_called_open_probability")
        return f"{max(given):.3f}" if given else ""

    def brier(self) -> str:
        claiming = [job for job in self.jobs if job.mean("claimed_minutes") > 0]
        total = sum(job.mean("verdict_brier") * job.mean("claimed_minutes") for job in claiming)
        return f"{total / self.minutes('claimed'):.4f}" if claiming else ""

    def of_story(self, story: str) -> "Pool":
        jobs = [job for job in self.jobs if job.config["closure"]["story"] == story]
        return Pool(self.label, True, self.form, self.earthquake, jobs)


def _pools(comparisons: Sequence[Comparison]) -> list[Pool]:
    """By filter, then plain cases before stories. A job that failed stays in, with no marks."""
    pools: dict[tuple[str, bool, bool, int], Pool] = {}
    for comparison in comparisons:
        own = [job for job in comparison.results if "closure" in job.config]
        lines = [job.mean("field_density_rmse") for job in own if job.filter == "interpolation"]
        has_loss = any(job.mean("loss_minutes") > 0 for job in own)
        for job in own:
            settings, label = job.config["closure"], comparison.labels[job]
            is_story, form = bool(settings.get("story")), settings.get("readings", "drawn")
            earthquake = settings.get("earthquake", True)
            key = label, not earthquake, is_story, list(_FORMS).index(form)
            pool = pools.setdefault(key, Pool(label, is_story, form, earthquake))
            pool.jobs.append(job)
            ratio = job.mean("field_density_rmse") / lines[0] if lines else np.nan
            if has_loss and not np.isnan(ratio):
                pool.density_ratios.append(ratio)
    return [pools[key] for key in sorted(pools)]


def _judging(comparisons: Sequence[Comparison]) -> list[Pool]:
    """Leaves out the baselines that give no verdicts, but not a filter that always failed."""
    return [
        pool
        for pool in _pools(comparisons)
        if any("loss_minutes" in job or job.status == "failed" for job in pool.jobs)
    ]


def _table(
    title: str,
    pools: list[Pool],
    columns: dict[str, Callable[[Pool], str]],
    note: str,
    verdict: str = "",
) -> Table | None:
    rows = [[pool.label, pool.kind, *(cell(pool) for cell in columns.values())] for pool in pools]
    header = ["filter", "kind", *columns]
    return Table(title, header, rows, (0, 1), [note], verdict) if rows else None


def dangerous_errors(comparisons: Sequence[Comparison]) -> Table | None:
    pools = _judging(comparisons)
    columns: dict[str, Callable[[Pool], str]] = {
        "cases": lambda pool: str(len(pool.jobs)),
        "failed": lambda pool: str(sum(job.status == "failed" for job in pool.jobs)),
        "closed minutes": lambda pool: f"{pool.minutes('closed'):.0f}",
        "called open": lambda pool: pool.share("closed_called_open", "closed", 2),
        "highest probability": Pool.highest_probability,
        "with no grace": lambda pool: pool.share("all_closed_called_open", "all_closed"),
    }
    note = (
        "Closed minutes are those that are marked: from the 10th after the loss (the 15th in plain "
        "cases with five-minute readings), or as the story says. With no grace, they count from "
        "the first. The probability is the highest given to open in a marked minute. A case that "
        "failed has no minutes in any of these tables."
    )
    return _table("A closed bridge called open", pools, columns, note, _in_words(pools))


def _in_words(pools: list[Pool]) -> str:
    jobs: dict[str, list[Result]] = defaultdict(list)
    for pool in pools:
        jobs[pool.label] += pool.jobs
    sentences = []
    for label, own in jobs.items():
        whole = Pool(label, False, "drawn", True, own)
        if closed := whole.minutes("closed"):
            words = f"With {label}, a closed bridge is open in "
            words += f"{whole.minutes('closed_called_open'):,.0f} of {closed:,.0f} minutes"
            if highest := whole.highest_probability():
                words += f", with a probability of up to {highest}"
            sentences.append(f"{words}.")
    return " ".join(sentences)


def false_alarms(comparisons: Sequence[Comparison]) -> Table | None:
    def delay(pool: Pool) -> str:
        return f"{np.median(delays):.1f}" if (delays := pool.known("verdict_delay")) else ""

    columns: dict[str, Callable[[Pool], str]] = {
        "false": lambda pool: pool.share("false", "other", 2),
        "delay (min)": delay,
        "Brier": Pool.brier,
        "wrong when sure": lambda pool: pool.share("sure_and_wrong", "sure"),
        "unknown": lambda pool: pool.share("crossed_called_unknown", "crossed"),
    }
    note = (
        "False: undamaged bridges' minutes that are restricted or closed. Delay is the median over "
        "the cases. Brier: the mean square of a verdict's probability less 1 if it is right, over "
        "all verdicts after the shock but unknown. Sure: restricted or closed, with a probability "
        "of 0.9 or more. Unknown: of the minutes after the shock in which vehicles cross an open "
        "bridge."
    )
    return _table("False alarms, delay and probabilities", _judging(comparisons), columns, note)


def reliability_diagram(comparisons: Sequence[Comparison]) -> Picture | None:
    jobs: dict[str, list[Result]] = defaultdict(list)
    for pool in _pools(comparisons):
        for job in pool.jobs:
            if "band_minutes" in job:
                jobs[pool.label].append(job)
    if not jobs:
        return None
    figure, axes = style.panels(len(CLAIMS), len(CLAIMS), 3.0, right=style.LEGEND_INCHES)
    for claim, (ax, title) in enumerate(zip(axes, CLAIMS, strict=True)):
        ax.plot([0, 1], [0, 1], color="0.7", lw=0.8)
        ax.set(title=title, xlabel="probability given", ylabel="share that is right")
        for place, (label, own) in enumerate(jobs.items()):
            minutes, right, given = (
                np.sum([job[name].mean(axis=0)[claim] for job in own], axis=0)
                for name in ("band_minutes", "band_right_minutes", "band_probability_sum")
            )
            shown = minutes >= _FEWEST_MINUTES
            x, y = given[shown] / minutes[shown], right[shown] / minutes[shown]
            look = style.look_of(label, list(jobs))
            marker = style.MARKERS[place % len(style.MARKERS)]
            ax.plot(x, y, marker=marker, markersize=5, fillstyle="none", label=label, **look)
    style.legend_beside(axes[-1], *axes[-1].get_legend_handles_labels())
    caption = (
        "How often a verdict is right, against the probability that it was given, over all the "
        "cases and minutes after the shock. Points below the diagonal are overconfident. A band of "
        f"probability with under {_FEWEST_MINUTES} bridge-minutes has no point."
    )
    return Picture("reliability", caption, figure)


def accuracy(comparisons: Sequence[Comparison]) -> Table | None:
    def density(pool: Pool) -> str:
        ratios = pool.density_ratios
        return number(float(np.exp(np.mean(np.log(ratios))))) if ratios else ""

    def capacity_error(pool: Pool) -> str:
        return f"{np.mean(errors):.0f}" if (errors := pool.known("capacity_error")) else ""

    def with_counts(cell: Callable[[Pool], str]) -> Callable[[Pool], str]:
        return lambda pool: cell(pool) if pool.has_counts else ""

    def flows(pool: Pool) -> str:
        given = pool.known("flow_given_minutes")
        return f"{sum(given):.0f}" if given and not pool.has_counts else ""

    columns: dict[str, Callable[[Pool], str]] = {
        "density": density,
        "right": Pool.right,
        "and capacity close": with_counts(lambda pool: pool.share("right_and_close", "loss")),
        "90% covers": with_counts(lambda pool: pool.share("covered", "measured")),
        "capacity error (veh/h)": with_counts(capacity_error),
        "flows without counts": flows,
    }
    note = (
        "Density: the RMSE against SUMO's over interpolation's, as a geometric mean over the cases "
        "with a loss. Right: the share of a loss's marked minutes, or of all that a story has "
        "answers for. Close: the share of a loss's marked minutes that are right, and within 15% "
        "or 300 veh/h of what crosses. Flows without counts: the bridge-minutes in which speeds "
        "alone gave a flow."
    )
    pools = [pool for pool in _pools(comparisons) if pool.label != "interpolation"]
    return _table("Over all the simulated cases", pools, columns, note)


def each_story(comparisons: Sequence[Comparison]) -> Table | None:
    pools: dict[str, dict[str, Pool]] = defaultdict(dict)
    for pool in _judging(comparisons):
        if pool.is_story:
            pools[pool.label + ", no earthquake" * (not pool.earthquake)][pool.form] = pool
    forms = [form for form in _FORMS if any(form in own for own in pools.values())]
    rows = []
    for label, own in pools.items():
        stories = {job.config["closure"]["story"] for pool in own.values() for job in pool.jobs}
        for story in sorted(stories):
            told = {form: pool.of_story(story) for form, pool in own.items()}
            right = [told[form].right() if form in told else "" for form in forms]
            dangerous = sum(pool.minutes("closed_called_open") for pool in told.values())
            rows.append([label, story, *right, f"{dangerous:.0f}"])
    header = ["filter", "story", *(_FORMS[form] or "30 s" for form in forms), "closed called open"]
    note = "The share of answered minutes that are right, by readings. The last column is minutes."
    return Table("Each story", header, rows, (0, 1), [note], "") if rows else None
