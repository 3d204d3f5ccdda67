"""The user's `hydra.callbacks`. They run in the command's own process, since jobs share workers."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from hydra.core.utils import JobReturn, JobStatus
from hydra.experimental.callback import Callback
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf, open_dict

from ..results.result import Result
from .compose import as_input_error
from .job import Job
from .plan import Plan


class Callbacks(Callback):
    """Hands an event to each. As in Hydra, ends go backwards, and an error is only a warning."""

    def __init__(self, callbacks: Sequence[object] = ()) -> None:
        self._callbacks = callbacks

    @classmethod
    def of(cls, config: DictConfig) -> "Callbacks":
        with as_input_error():
            return cls([instantiate(each) for each in config.hydra.callbacks.values()])

    def on_job_start(self, config: DictConfig, **others: Any) -> None:
        self.notify("on_job_start", config=config, **others)

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **others: Any) -> None:
        self.notify("on_job_end", config=config, job_return=job_return, **others)

    def notify(self, event: str, **arguments: Any) -> None:
        for callback in self._callbacks[:: -1 if event.endswith("_end") else 1]:
            try:
                getattr(callback, event)(**arguments)
            except Exception as error:
                who = f"{type(callback).__name__}.{event}"
                warnings.warn(f"Callback {who} raised {error!r}", stacklevel=1)


@contextmanager
def calling_back(plan: Plan) -> Iterator[dict[Job, Result]]:
    """Put each job's result into what this gives. A job's `return_value` is its dataset."""
    results: dict[Job, Result] = {}
    if not plan.calls_back:
        yield results
        return
    configs = {job: job_config(plan, job, number) for number, job in enumerate(plan.jobs)}
    first = configs[plan.jobs[0]]
    callbacks = Callbacks.of(first)
    whole = "multirun" if plan.multirun or len(plan.jobs) > 1 else "run"
    named: dict[str, Any] = {"config": first, "config_name": plan.composer.config_name}
    callbacks.notify(f"on_{whole}_start", **named)
    for config in configs.values():
        callbacks.on_job_start(config, task_function=None)
    yield results
    for job, config in configs.items():
        returned = _returned(config, results[job])
        callbacks.on_job_end(config, returned)
    callbacks.notify(
        f"on_{whole}_end", **named, **{"job_return": returned} if whole == "run" else {}
    )


def job_config(plan: Plan, job: Job, number: int) -> DictConfig:
    """As Hydra would give it to a program, with its `hydra` section."""
    config = plan.composer.with_hydra(job.overrides, number)
    with open_dict(config):
        config.pop("tuned", None)
        for key, section in _escaped(job.config).items():
            config[key] = section
        hydra = config.hydra
        hydra.run.dir = hydra.sweep.dir = hydra.runtime.output_dir = _escaped(plan.options.out)
    return config


def _escaped(value: Any) -> Any:
    """Escape `${`, so that a resolved value is not interpolated again."""
    if isinstance(value, Mapping):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_escaped, value))
    return value.replace("${", "\\${") if isinstance(value, str) else value


def _returned(config: DictConfig, result: Result) -> JobReturn:
    has_failed = result.status == "failed"
    returned = JobReturn(
        overrides=list(config.hydra.overrides.task),
        cfg=OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]),
        hydra_cfg=OmegaConf.masked_copy(config, "hydra"),
        working_dir=config.hydra.runtime.cwd,
        task_name=config.hydra.job.name,
        status=JobStatus.FAILED if has_failed else JobStatus.COMPLETED,
    )
    returned.return_value = RuntimeError(result.context["reason"]) if has_failed else result.dataset
    return returned
