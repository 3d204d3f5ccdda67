"""Lets one of Hydra's sweeper plugins choose the jobs, one after another.

The basic sweeper is not run this way: its jobs are known at once, so they are planned together.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, open_dict, read_write

from ..errors import InputError, SettingError, where_raised
from ..plugins.settings import settings_of
from .callbacks import Callbacks, job_config
from .compose import Composer, as_input_error
from .plan import Options, Plan, is_of_hydra, make_plan, master_config, options_of
from .runner import check_jobs


def _key(word: str) -> str:
    return word.lstrip("+").partition("=")[0]


class Search:
    """A command's words, divided between the sweeper and ourselves."""

    def __init__(self, words: Sequence[str], multirun: bool, composer: Composer) -> None:
        self._composer = composer
        # Only the sweeper can read its own words, such as interval(). Paths are ours alone.
        options = [word for word in words if _key(word) in settings_of(Options)]
        self._fixed = [*filter(is_of_hydra, words), *options]
        self._fixed += [word for word in words if _key(word).endswith(("_file", ".file"))]
        self._swept = [word for word in words if word not in self._fixed]
        groups = [word for word in self._swept if composer.is_group(_key(word))]
        self._given = composer.parse([*groups, *options])
        self._master = master_config(words, self._given, composer)
        self.name = str(self._master.choices["hydra/sweeper"])
        is_sweep = multirun or self._master.whole.hydra.mode == RunMode.MULTIRUN
        #: Whether the command sweeps, and with another sweeper than the basic one.
        self.is_wanted = is_sweep and self.name != "basic"

    def options(self) -> Options:
        options = options_of(self._master, dict(self._given), True, self._composer)
        if options.study is not None:
            raise SettingError("study", f"lists its own jobs, which leaves none to {self.name}")
        return options

    def run(self, out: Path, cost: Callable[[Plan], float]) -> None:
        """`cost` runs the job that the sweeper asks for. The sweeper's own files go to `out`."""
        master = self._sweepers_config(out)
        jobs = _Jobs(self._composer, self._fixed, out)
        callbacks = Callbacks.of(master)
        context = HydraContext(cast(Any, jobs), cast(Any, callbacks))
        named = {"config": master, "config_name": self._composer.config_name}
        callbacks.notify("on_multirun_start", **named)
        try:
            sweeper = Plugins.instance().instantiate_sweeper(
                hydra_context=context, task_function=lambda _: cost(jobs.latest), config=master
            )
            sweeper.sweep(self._swept)
        except (InputError, OSError):
            raise
        except Exception as error:
            raise InputError(f"the sweeper {self.name} failed: {where_raised(error)}") from None
        callbacks.notify("on_multirun_end", **named)

    def _sweepers_config(self, out: Path) -> DictConfig:
        """The sweeper's config, which makes it call us in this process. We launch the runs."""
        master = copy.deepcopy(self._master.whole)
        with as_input_error():
            plain = self._composer.loader.load_configuration(
                None, ["hydra/job_logging=none"], RunMode.MULTIRUN
            )
        hydra = master.hydra
        with read_write(hydra), open_dict(hydra):
            for key in ("launcher", "job_logging"):
                del hydra[key]
                hydra[key] = plain.hydra[key]
            hydra.sweep.dir, hydra.sweep.subdir = str(out).replace("${", "\\${"), "."
            hydra.mode, hydra.output_subdir, hydra.job.chdir = RunMode.MULTIRUN, None, False
        return master


class _Jobs:
    """Hydra's config loader, but for a job's config, which has its classes' settings too."""

    #: The job that the launcher asked for last, which is the one that it then runs.
    latest: Plan

    def __init__(self, composer: Composer, fixed: Sequence[str], out: Path) -> None:
        self._composer, self._fixed, self._out = composer, fixed, out

    def __getattr__(self, name: str) -> Any:
        return getattr(self._composer.loader, name)

    def load_sweep_config(
        self, master_config: DictConfig, sweep_overrides: Sequence[str]
    ) -> DictConfig:
        plan = make_plan([*self._fixed, *sweep_overrides], False, self._composer)
        check_jobs(plan.jobs)
        options = replace(plan.options, out=str(self._out))
        self.latest = replace(plan, options=options, calls_back=False)
        config = job_config(self.latest, plan.jobs[0], 0)
        with read_write(config), open_dict(config):
            config.hydra = copy.deepcopy(master_config.hydra)
            with read_write(config.hydra):
                config.hydra.overrides.task = list(sweep_overrides)
        return config
