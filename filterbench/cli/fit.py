"""`filterbench fit key=value ... --parameter KEY ...`."""

import ast
import copy
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError, SettingError, unknown
from .arguments import add_config_flags, composer_for, new_parser

if TYPE_CHECKING:
    from ..fitting.likelihood import Given
    from ..run.job import Job

_EXAMPLES = """\
A parameter is a numeric setting under model. or observation. It starts at its value in the config,
and keeps within the range that it declares. A twin's readings are those of its run 0.

examples:
  filterbench fit scenario=linear --parameter model.decay --parameter observation.sigma
  filterbench fit scenario=recorded model=epidemic observation=cases data.file=flu.csv \\
      --method pmmh --bounds model.beta=1,4 --prior 'model.gamma=lognorm(0.5, scale=0.5)' out=flu
"""


def main(words: list[str]) -> int:
    parser = new_parser("fit", "Fit a model's parameters to the readings.", _EXAMPLES)
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="as for a single run")
    listed: dict[str, Any] = {"action": "append", "default": []}
    add("--parameter", **listed, metavar="KEY", help="a setting to fit")
    add(
        "--bounds",
        **listed,
        metavar="KEY=LOW,HIGH",
        help="one to fit within these; either may be empty",
    )
    add(
        "--prior",
        **listed,
        metavar="KEY=LAW",
        help="one to fit with a SciPy prior, such as 'norm(0, 2)'",
    )
    add(
        "--method",
        choices=["mle", "pmmh"],
        default="mle",
        help="maximum likelihood (the default), or a posterior's sample",
    )
    add("--chains", type=int, default=4, help="of pmmh (default: 4)")
    add("--draws", type=int, default=1000, help="that each chain keeps (default: 1000)")
    add("--warmup", type=int, default=500, help="the draws before those (default: 500)")
    add_config_flags(parser)
    flags = parser.parse_intermixed_args(words)

    from ..fitting.fit import FitSettings, run_fit
    from ..fitting.parameters import Parameters
    from ..run.plan import make_plan
    from ..run.pool import available_cores
    from ..run.workspace import Workspace

    bounds, priors = (
        _by_key(flags.bounds, "--bounds", _bounds),
        _by_key(flags.prior, "--prior", _prior),
    )
    if not (keys := list(dict.fromkeys([*flags.parameter, *bounds, *priors]))):
        raise InputError("say what to fit: --parameter model.KEY, or --bounds or --prior")
    plan = make_plan(flags.overrides, False, composer_for(flags))
    (job := plan.jobs[0]).check_scenario()
    start = {}
    for key in keys:
        start[key], low, high = _setting(job, key)
        least, most = bounds.get(key, (low, high))
        bounds[key] = max(low, least), min(high, most)
    parameters = Parameters(start, priors, bounds)
    counts = {name: getattr(flags, name) for name in ("method", "chains", "draws", "warmup")}
    # A maximum's evaluations come a few at a time, and most are too quick to send to a worker.
    workers = plan.options.workers or (available_cores() if flags.method == "pmmh" else 1)
    settings = FitSettings(
        **counts, seed=job.settings.seed, workers=workers, out=None, progress=True
    )
    method = job.method() if "filter" in job.overrides else None
    if not method and any(key.startswith("filter.") for key in job.overrides):
        raise SettingError("filter", "say whose settings these are, as with filter=bootstrap_pf")
    settings.out = str(Workspace.create(plan.options.out).root)
    print(run_fit(_given(job), parameters, method, settings))
    print(f"\nReport: {settings.out}/report.html")
    return 0


def _by_key(words: Sequence[str], flag: str, parse: Callable[[str], Any]) -> dict[str, Any]:
    found = {}
    for word in words:
        key, _, text = word.partition("=")
        try:
            found[key] = parse(text)
        except (ValueError, TypeError, SyntaxError) as error:
            raise SettingError(flag, f"cannot read {word!r}: {error}") from None
    return found


def _bounds(text: str) -> tuple[float, float]:
    if len(ends := text.split(",")) != 2:
        raise ValueError("write KEY=LOW,HIGH")
    return float(ends[0] or -math.inf), float(ends[1] or math.inf)


def _prior(text: str) -> Any:
    """Only a distribution's name and plain numbers are read, and nothing is run."""
    from scipy import stats

    call = ast.parse(text, mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise ValueError("write KEY=norm(0, 2), with a distribution of scipy.stats")
    laws = {name: law for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    if call.func.id not in laws:
        raise ValueError(unknown("distribution", call.func.id, laws))
    named = {str(each.arg): float(ast.literal_eval(each.value)) for each in call.keywords}
    return laws[call.func.id](*(float(ast.literal_eval(each)) for each in call.args), **named)


def _setting(job: "Job", key: str) -> tuple[float, float, float]:
    """Its value, and the ends of the range that it declares."""
    from ..plugins.registry import lookup
    from ..plugins.settings import ranges_of, select, settings_of

    role, *path = key.split(".")
    if role not in ("model", "observation") or not path:
        raise SettingError(key, "a parameter must be a setting under model. or observation.")
    section, cls = job.config[role], lookup(role, job.config[role]["name"])
    if path[0] == "error" and len(path) == 2:
        law = section["error"] if isinstance(section["error"], dict) else {"name": section["error"]}
        section, cls, path = law, lookup("error", law["name"]), path[1:]
    if (setting := settings_of(cls).get(path[0])) is None:
        raise SettingError(key, unknown("key", path[0], settings_of(cls)))
    value = select(section, ".".join(path)) if path[0] in section else setting.default
    is_whole = int in (setting.hint, *getattr(setting.hint, "__args__", ()))
    if isinstance(value, bool) or not isinstance(value, int | float) or is_whole:
        raise SettingError(key, "only a real number can be fitted; give it one to start from")
    limits = ranges_of(setting.hint)
    return value, limits[0].low if limits else -math.inf, limits[0].high if limits else math.inf


def _given(job: "Job") -> "Given":
    """The readings stay as they are. Where a scenario allows, no file is read again."""
    from ..plugins.registry import create
    from ..plugins.settings import assign
    from ..run.job import scenario_class
    from ..scenarios.recorded import Recorded
    from ..scenarios.timing import on_timeline
    from ..scenarios.twin import Twin

    scenario, seed, first = job.scenario, job.settings.seed, job.config
    readings = scenario.given_to_filters(seed, 0)[2]

    def given(values: dict[str, float]) -> Any:
        config = copy.deepcopy(first)
        for key, value in values.items():
            assign(config, key, value)
        if type(scenario) not in (Twin, Recorded):
            return *scenario_class(config).from_config(config).given_to_filters(seed, 0)[
                :2
            ], readings
        sensors = create(
            "observation", config["observation"], model := create("model", config["model"])
        )
        (model,), sensors = on_timeline(scenario.timeline, [model], sensors)
        return model.for_run(scenario.common_stream(seed, 0)), sensors, readings

    return given
