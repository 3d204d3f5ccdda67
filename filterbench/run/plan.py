"""From the words of a command to its jobs, every one checked before any work."""

import itertools
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, cast

from hydra.types import RunMode
from omegaconf import OmegaConf

from ..errors import InputError, SettingError, under, unknown
from ..io import limits
from ..plugins.registry import lookup, registered
from ..plugins.settings import Configurable, Count, NonNegative, Range, build, select, settings_of
from .board import Board
from .compose import Composed, Composer
from .job import Job, JobSettings, scenario_class, section_owners
from .words import escaped

Sweep = dict[str, list[Any]]
# A published figure still applies when only these differ from the study's.
_SAMPLING_KEYS = ("runs", "seed", "keep.runs", "keep.ensembles", "scores")


class Options(Configurable):
    """How a sweep is run. None of these changes a result."""

    #: The folder for the results and the report; the same command resumes there. By default, a new
    #: one under `results/`.
    out: str | None = None
    #: How many cores run the jobs; by default, all. Each run has a process, and where there are
    #: fewer runs than cores, a large one uses the spare cores as threads. Results do not depend on
    #: it.
    workers: Annotated[int, Range(1, 4096)] | None = None
    #: Stops a sweep once this many jobs have failed. By default, it stops if its first 20 all have.
    max_failures: Annotated[int, Range(1, 1_000_000)] | None = None
    #: A named sweep to run. The command's own keys replace its values.
    study: str | None = None
    #: The score that ranks the filters, such as `crps`; `-NAME` if more of a plugin's is better. By
    #: default the scenario's, which is usually `beeq`.
    rank_by: str | None = None


class Published(Configurable):
    """Others' figures for a study's jobs, each with the overrides of its job.

    Ours misses one if it is more than the share `most_above` higher. A `soft` figure is one that
    its own source can no longer reproduce, so a miss of it is only reported.
    """

    #: Whose figures they are, for the notes under the tables.
    source: str
    #: The score that they are values of, such as `rmse_analysis`.
    score: str
    #: Each figure, with the `key=value` words of its job.
    values: list[tuple[float, str]]
    #: Figures whose miss is reported, and fails nothing.
    soft: list[tuple[float, str]] = field(default_factory=list)
    #: The heading of their column.
    label: str = "published"
    #: The share by which ours may be higher without counting as a miss.
    most_above: NonNegative = 0.1


class Study(Configurable):
    """A named sweep. Each line of `sweeps` is what would follow `filterbench -m`.

    With no `sweeps`, it runs the jobs of its published figures, among which `scenario=` and
    `filter=` then choose.
    """

    #: The report's title.
    title: str
    #: Lines of `key=value` words, one for each sweep.
    sweeps: list[str] = field(default_factory=list)
    #: A config group whose files each hold a scenario's `sweep`. On those, all filters are tuned
    #: alike. With no `sweeps` the study is a leaderboard; one line of them chooses its jobs.
    board: str | None = None
    #: On a board, how many of the best built-in filters join those that are named. By default, all.
    rivals: Count | None = None
    #: On a board, filters that join those in every column, so that all columns have some in common.
    yardsticks: list[str] = field(default_factory=list)
    #: Notes for the report, each with the `key=value` words of the jobs that it is about.
    remarks: list[tuple[str, str]] = field(default_factory=list)
    #: Others' figures, to show beside ours.
    published: Published | None = None


@dataclass
class Plan:
    jobs: list[Job]
    options: Options
    #: Overrides of Hydra's own settings, if they choose or set up a launcher.
    hydra_words: list[str]
    composer: Composer
    #: Of a study whose filters are all tuned alike.
    board: Board | None = None
    multirun: bool = False
    #: Whether the config has `hydra.callbacks`.
    calls_back: bool = False


def make_plan(
    words: Sequence[str], multirun: bool, composer: Composer, with_saved: bool = True
) -> Plan:
    """The jobs that a command asks for. `with_saved` gives them a board's saved settings."""
    given = composer.parse([word for word in words if not is_of_hydra(word)])
    for key in given:
        _check_key(key, composer)
    master = master_config(words, given, composer)
    hydra_words = composer.hydra_words
    multirun = multirun or master.whole.hydra.mode == RunMode.MULTIRUN
    if multirun and master.choices["hydra/sweeper"] == "basic":
        params = composer.parse(_sweeper_params(master))
        for key in params:
            _check_key(key, composer)
        given = params | given
    for key, values in given.items():
        if len(values) > 1 and key in settings_of(Options):
            raise SettingError(key, "takes one value")
        if len(values) > 1 and not multirun and "study" not in given:
            raise SettingError(key, "has several values: add -m to sweep, or write a list as [a,b]")
    options = options_of(master, given, multirun, composer)
    composer.out = options.out
    if master.choices["hydra/launcher"] == "basic" and not any(map(_is_of_launcher, hydra_words)):
        hydra_words = []
    elif master.choices["hydra/launcher"] != "basic":
        hydra_words = [f"hydra/launcher={master.choices['hydra/launcher']}", *hydra_words]

    study = None
    if options.study is not None:
        section = composer.entry("study", options.study)
        with under("study"):
            study = build(Study, section)
    if study and study.board:
        board, jobs = _on_board(study, study.board, given, options.rank_by, composer)
        jobs = [board.with_saved_settings(job) for job in jobs] if with_saved else jobs
        _describe(jobs, study, composer, lambda job: not board.is_changed(job))
        return Plan(jobs, options, hydra_words, composer, board, multirun)
    lines = study.sweeps if study else [""]
    sweeps = [composer.parse(shlex.split(line)) | given for line in lines]
    if study and study.published and not lines:
        sweeps = _listed_sweeps(study.published, given, composer)
    jobs = expand(sweeps, composer)
    if study:
        _describe(jobs, study, composer)
    return Plan(
        jobs, options, hydra_words, composer, None, multirun, bool(master.whole.hydra.callbacks)
    )


def is_of_hydra(word: str) -> bool:
    return word.lstrip("+~").startswith(("hydra/", "hydra."))


def master_config(words: Sequence[str], given: Sweep, composer: Composer) -> Composed:
    """The first job's composition. A launcher's setting, with no launcher chosen, is joblib's."""
    first, own = {key: values[0] for key, values in given.items()}, list(filter(is_of_hydra, words))
    composer.hydra_words = [word for word in own if not _is_of_launcher(word)]
    is_unchosen = not any(word.startswith("hydra/launcher=") for word in own)
    if own != composer.hydra_words and is_unchosen:
        is_basic = composer.composed(first).choices["hydra/launcher"] == "basic"
        own = ["hydra/launcher=joblib"] * is_basic + own
    composer.hydra_words = own
    return composer.composed(first)


def options_of(master: Composed, given: Sweep, multirun: bool, composer: Composer) -> Options:
    """From the config and from `given`, out of which they are taken."""
    chosen = {key: value for key, value in master.plain.items() if key in settings_of(Options)}
    chosen |= {key: given.pop(key)[0] for key in list(given) if key in settings_of(Options)}
    folders = OmegaConf.to_container(master.whole.hydra["sweep" if multirun else "run"])
    chosen["out"] = chosen.get("out") or cast(dict[str, Any], folders)["dir"] or None
    return build(Options, _resolved(chosen, given, composer))


def _check_key(key: str, composer: Composer) -> None:
    """A key of the user's own, for others to refer to, needs Hydra's +."""
    allowed = [*settings_of(JobSettings), *section_owners(), *settings_of(Options)]
    first = key.lstrip("~").partition(".")[0]
    if first not in allowed and key not in composer.added and not composer.is_group(key):
        raise SettingError(key, unknown("key", first, allowed))


def _sweeper_params(master: Composed) -> list[str]:
    params = cast(dict[str, Any], OmegaConf.to_container(master.whole.hydra.sweeper))["params"]
    return [f"{key}={value}" for key, value in (params or {}).items()]


def _resolved(options: dict[str, Any], given: Sweep, composer: Composer) -> dict[str, Any]:
    """Options may refer to the first job's settings."""
    if "${" not in repr(options):
        return options
    first = {key: values[0] for key, values in given.items()}
    whole = composer.resolved(escaped(composer.config(first)[0]) | options, first)
    return {key: whole[key] for key in options}


def _is_of_launcher(word: str) -> bool:
    return word.lstrip("+~").startswith("hydra.launcher.")


def _listed_sweeps(published: Published, given: Sweep, composer: Composer) -> list[Sweep]:
    lines = [line for _, line in (*published.values, *published.soft)]
    sweeps = [composer.parse(shlex.split(line)) for line in lines]
    for key in ("scenario", "filter"):
        listed = list(dict.fromkeys(name for sweep in sweeps for name in sweep.get(key, [])))
        for name in given.get(key, []):
            if name not in listed:
                raise SettingError(key, f"in this study, {unknown(key, name, listed)}")
        sweeps = [each for each in sweeps if key not in given or each[key][0] in given[key]]
    return [
        sweep | {k: v for k, v in given.items() if k not in ("scenario", "filter")}
        for sweep in sweeps
    ]


def _on_board(
    study: Study, group: str, given: Sweep, rank_by: str | None, composer: Composer
) -> tuple[Board, list[Job]]:
    """The board, and its jobs on the scenarios that the study or the command names."""
    if len(study.sweeps) > 1:
        raise SettingError("study.sweeps", "takes at most one line, where there is a board")
    own = composer.parse(shlex.split("".join(study.sweeps))) | given
    asked = list(map(str, own.pop("filter", [])))
    names = own.pop("scenario", None) or composer.options(group)
    board = Board(group, composer, asked, study.rivals, list(own), rank_by, not study.sweeps)
    filters = list(dict.fromkeys([*asked, *sorted(registered("filter"))]))
    sweeps = [
        {"scenario": [name], "filter": filters}
        | composer.parse(shlex.split(board.problem(name).sweep))
        | own
        for name in names
    ]
    return board, board.chosen(expand(sweeps, composer), study.yardsticks)


def expand(sweeps: Sequence[Sweep], composer: Composer) -> list[Job]:
    """A job for each combination in each sweep. A key is left out of the jobs that lack it."""
    keys = list(dict.fromkeys(key for sweep in sweeps for key in sweep))
    swept = tuple(
        key
        for key in keys
        if len({repr(value) for sweep in sweeps for value in sweep.get(key, [None])}) > 1
    )
    combinations = (
        dict(zip(sweep, values, strict=True))
        for sweep in sweeps
        for values in itertools.product(*sweep.values())
    )
    chosen = list(itertools.islice(combinations, limits.JOBS + 1))
    if len(chosen) > limits.JOBS:
        raise InputError(f"a sweep holds at most {limits.JOBS} jobs; split this one")

    jobs: dict[str, Job] = {}
    used: set[str] = set()
    for number, overrides in enumerate(chosen):
        config, lacking, settings, remarks = composer.config(overrides, number)
        config = _without_own_keys(config, overrides, composer)
        used |= overrides.keys() - lacking
        companions = scenario_class(config).companions
        own = {key: value for key, value in overrides.items() if key not in lacking}
        job = Job(config, own, swept, {"remarks": remarks} if remarks else {}, None, settings)
        jobs.setdefault(job.key, job)
        for name in companions:
            shared = {k: v for k, v in job.overrides.items() if not k.startswith("filter.")}
            shared["filter"] = name
            companion = Job(
                _without_own_keys(composer.config(shared)[0], shared, composer), shared, swept
            )
            jobs.setdefault(companion.key, companion)
    for key in keys:
        if key not in used:
            _refuse_key(key, list(jobs.values()))
    return list(jobs.values())


def _without_own_keys(
    config: dict[str, Any], overrides: Mapping[str, Any], composer: Composer
) -> dict[str, Any]:
    """Keys that a + added at the top have been referred to by now, and are no part of a job."""
    known = {*settings_of(JobSettings), *section_owners()}
    own = {key.partition(".")[0] for key in composer.added & overrides.keys()} - known
    return {key: value for key, value in config.items() if key not in own}


def _refuse_key(key: str, jobs: Sequence[Job]) -> None:
    if key.startswith("~"):
        raise SettingError(key, "no job has such a key to delete")
    section, name = key.split(".")[:2]
    role = "model" if section in ("truth", "reference") else section
    owners = list(dict.fromkeys(job.config[role]["name"] for job in jobs))
    allowed = dict.fromkeys(each for owner in owners for each in settings_of(lookup(role, owner)))
    raise SettingError(key, f"for {', '.join(owners)}, {unknown('key', name, allowed)}")


def _describe(
    jobs: Sequence[Job],
    study: Study,
    composer: Composer,
    is_as_described: Callable[[Job], bool] = lambda job: True,
) -> None:
    for job in jobs:
        job.context["title"] = study.title
    for text, line in study.remarks:
        about = composer.parse(shlex.split(line))
        for job in filter(is_as_described, jobs):
            if all(select(job.config, key) in values for key, values in about.items()):
                job.context["remarks"] = [*job.context.get("remarks", ()), text]
    if study.published is None:
        return
    published = study.published
    source = {key: getattr(published, key) for key in ("source", "score", "label", "most_above")}
    for is_soft, figures in enumerate((published.values, published.soft)):
        for value, line in figures:
            wanted = {key: v[0] for key, v in composer.parse(shlex.split(line)).items()}
            for job in jobs:
                if _without_sampling(job.overrides) == _without_sampling(wanted):
                    job.context["published"] = source | {"value": value, "soft": bool(is_soft)}


def _without_sampling(overrides: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in overrides.items() if key not in _SAMPLING_KEYS}
