"""`filterbench rerun FILE`."""

import shlex
from pathlib import Path

from ..errors import InputError
from .arguments import add_config_flags, composer_for, new_parser

_ABOUT = """\
The job is run from the config that its result holds, whatever the config files say now. Give the
same plugins, and run it where the input files have the names that they had.

exit code: 0 the same numbers, 1 other numbers or a failure, 2 bad input
"""
_OPTIONS = ("out", "workers")
_ROUNDING = 1e-9


def main(words: list[str]) -> int:
    parser = new_parser("rerun", "Run a stored result again, and compare the two.", _ABOUT)
    parser.add_argument("file", type=Path, metavar="FILE", help="a job's .nc file")
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="only out and workers")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)

    import numpy as np

    from ..plugins.registry import named_by
    from ..plugins.settings import build
    from ..results.store import read_result
    from ..run.job import Job
    from ..run.plan import Options, Plan
    from ..scores.posterior import POSTERIOR_SCORES
    from .sweeping import report_run, run_plan

    composer = composer_for(flags)
    given = {key: values[0] for key, values in composer.parse(flags.overrides).items()}
    if others := [key for key in given if key not in _OPTIONS]:
        raise InputError(f"rerun takes only out and workers, and not {others[0]}")
    if not flags.file.is_file():
        raise InputError(f"{flags.file} is no file; name one job's .nc file")
    options, old = build(Options, given), read_result(flags.file)
    if options.out and Path(options.out).expanduser().resolve() == flags.file.resolve().parent:
        raise InputError("out must be another folder than the result's own")
    job = Job(old.config, old.overrides, tuple(old.swept))
    if old.context.get("inputs", job.inputs) != job.inputs:
        raise InputError(f"the files that {flags.file} was made from are missing or have changed")
    if old.context.get("rank_by") in POSTERIOR_SCORES:  # That is what asked for the score.
        options.rank_by = old.context["rank_by"]
    # The plan has no launcher and no callbacks, so nothing in the file reaches Hydra.
    plan = Plan([job], options, [], composer)
    with named_by(flags.file):
        runner = run_plan(plan, shlex.join(["filterbench", "rerun", *words]))
    report_run(runner)
    if runner.failed:
        return 1
    new = runner.results[runner.workspace.result_path(job)].dataset
    numbers = [
        n
        for n, each in old.dataset.data_vars.items()
        if each.dtype.kind in "fi" and n != "cpu_seconds"
    ]
    differing = [
        str(name)
        for name in numbers
        if name not in new
        or new[name].shape != old.dataset[name].shape
        or not np.allclose(new[name], old.dataset[name], _ROUNDING, 0, equal_nan=True)
    ]
    if not differing:
        print(f"The same numbers as {flags.file}.")
        return 0
    why = ", which another version of the code made" * (old.dataset.attrs["code"] != job.code)
    print(f"Other numbers than {flags.file}{why}: {', '.join(differing)}.")
    return 1
