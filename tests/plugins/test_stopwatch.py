from types import SimpleNamespace

import pytest

from filterbench.plugins import stopwatch


@pytest.mark.parametrize(
    ("cycle", "cores", "between", "idle", "accuracy"),
    [
        (5e-5, 1, 2e-5, 0, 1e-9),  # Small cycles, and their scores.
        (0.1, 2, 5e-4, 0, 5e-3),  # A large run on two threads.
        (0.01, 1, 0.02, 30, 1e-9),  # Live, waiting for the next reading.
        (0.01, 0.25, 2e-3, 0, 1e-9),  # A model that mostly waits for another program.
    ],
)
def test_only_the_cycles_cpu_time_counts(monkeypatch, cycle, cores, between, idle, accuracy):
    now = SimpleNamespace(wall=0.0, cpu=0.0)
    clocks = SimpleNamespace(perf_counter=lambda: now.wall, process_time=lambda: now.cpu)
    monkeypatch.setattr(stopwatch, "time", clocks)
    watch = stopwatch.Stopwatch()
    for _ in range(100):
        watch.start()
        now.wall, now.cpu = now.wall + cycle, now.cpu + cores * cycle
        watch.stop()
        now.wall, now.cpu = now.wall + between + idle, now.cpu + between
    assert watch.seconds == pytest.approx(100 * cores * cycle, rel=accuracy)
