"""`python -m benchmarks [ROW ...]`, or `make bench ROWS="..."`."""

import platform
import sys

from filterbench.plugins.provenance import package_versions
from filterbench.run.pool import available_cores
from filterbench.run.tasks import prepare_worker

from . import (
    alarms,
    commands,
    corridor,
    cycles,
    dapper,
    fitting,
    kalman,
    limit,
    own_model,
    plugins,
    roads,
    scaling,
    triage,
)
from .environments import Unavailable

ROWS = {
    "limit": limit.against_one_loop,
    "own_model": own_model.against_loops,
    "plugins": plugins.against_built_ins,
    "table7": commands.table7,
    "dapper": dapper.everything,
    "filterpy": cycles.against_filterpy,
    "particles": cycles.against_particles,
    "pmmh": fitting.pmmh_against_particles,
    "mle": fitting.nile,
    "statsmodels": kalman.against_statsmodels,
    "agreement": kalman.agreement,
    "series": kalman.growth,
    "wide": kalman.wide,
    "pendulum": kalman.against_filterpy,
    "dynamax": kalman.against_dynamax,
    "nasch": cycles.automaton,
    "scaling": scaling.growth,
    "network": scaling.large_network,
    "threads": scaling.two_threads,
    "corridor": corridor.against_real_time,
    "triage": triage.triage_seconds,
    "reading": scaling.reading,
    "files": scaling.many_files,
    "cores": commands.two_cores,
    "start": commands.start_up,
    "incidents": alarms.incidents,
    "roads": roads.everything,
}

chosen = sys.argv[1:] or list(ROWS)
ROWS |= {f"roads.{name}": part for name, part in roads.SUB_ROWS.items()}
ROWS |= {f"dapper.{name}": part for name, part in dapper.SUB_ROWS.items()}
if strangers := set(chosen) - set(ROWS):
    sys.exit(f"no such row: {', '.join(strangers)}; there are {', '.join(ROWS)}")
prepare_worker()
print(f"{platform.machine()}, {available_cores()} cores, {package_versions()}")
for name in chosen:
    try:
        for line in ROWS[name]():
            print(f"{name:<10} {line}", flush=True)
    except Unavailable as reason:
        print(f"{name:<10} not measured: {reason}")
