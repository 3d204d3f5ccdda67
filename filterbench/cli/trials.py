"""`filterbench trials key=value ...`."""

import json
import shlex

from ..errors import InputError, SettingError
from .arguments import add_config_flags, composer_for, new_parser

_EXAMPLES = """\
OUT gets trials.nc, the same as CSV files, and description.json. None holds a truth.

examples:
  filterbench trials scenario=lorenz96 runs=10 out=trials
  filterbench trials scenario=growth out=trials --training 500
  filterbench -m scenario=lorenz96 runs=10 filter=external,letkf filter.file=mine.csv
"""


def main(words: list[str]) -> int:
    about = "Write a scenario's readings for another program, which filter=external then scores."
    parser = new_parser("trials", about, _EXAMPLES)
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="as for a single run")
    add(
        "--training",
        type=int,
        default=0,
        metavar="RUNS",
        help="also write so many trials with their truths to OUT/training, from unscored seeds",
    )
    add("--members", type=int, default=100, help="of the sample of the start (default: 100)")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)
    for name, least in (("training", 0), ("members", 1)):
        if getattr(flags, name) < least:
            raise SettingError(f"--{name}", f"must be at least {least}")

    from ..io.netcdf import to_netcdf
    from ..io.storage import write_atomically
    from ..run.plan import make_plan
    from ..run.workspace import Workspace
    from ..scenarios.export import FIRST_TRAINING_SEED, as_table, description, trials_dataset

    plan = make_plan(flags.overrides, False, composer_for(flags))
    if len({job.trial_key for job in plan.jobs}) > 1:
        raise InputError("trials takes one scenario with one set of settings")
    (job := plan.jobs[0]).check_scenario()
    scenario, seed = job.scenario, job.settings.seed
    if scenario.folds():
        raise InputError(
            f"{scenario.name} is scored on sensors that it holds out in turn, so its readings "
            "would give the truth away: set its folds to 0"
        )
    if flags.training and scenario.is_recorded:
        raise SettingError("--training", "needs a twin experiment, and these readings are recorded")
    root = Workspace.create(plan.options.out).root
    if any(root.glob("*.nc")):
        raise SettingError("out", f"{root} holds netCDF files already: give a new folder")
    wanted = {root: (seed, 1 if scenario.is_recorded else job.settings.runs)}
    wanted |= (
        {root / "training": (FIRST_TRAINING_SEED + seed, flags.training)} if flags.training else {}
    )
    for folder, (own_seed, runs) in wanted.items():
        data = trials_dataset(scenario, own_seed, runs, flags.members)
        data.attrs["description"] = text = json.dumps(description(scenario), indent=2)
        write_atomically(folder / "description.json", text + "\n")
        for name in ("time", *data.data_vars):
            write_atomically(folder / f"{name}.csv", as_table(data[name]).to_csv(index=False))
        write_atomically(folder / "trials.nc", to_netcdf(data))
        trials = f"{runs} trial{'s' * (runs > 1)} of {scenario.steps} steps"
        print(f"{folder}: {trials}, with {', '.join(map(str, data))}")
    kept = [
        word
        for word in words
        if not word.startswith(("out=", "filter", "--training=", "--members="))
    ]
    for flag in ("--training", "--members"):
        if flag in kept:
            del kept[kept.index(flag) : kept.index(flag) + 2]
    print("To score your estimates beside a built-in filter:")
    print(" ", shlex.join(["filterbench", "-m", *kept, "filter=external,enkf", "filter.file=FILE"]))
    return 0
