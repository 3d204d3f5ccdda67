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
    monkeypatch.setattr(stopwatch.Stopwatch, "_is_coarse", False)
    watch = stopwatch.Stopwatch()
    for _ in range(100):
        watch.start()
        now.wall, now.cpu = now.wall + cycle, now.cpu + cores * cycle
        watch.stop()
        now.wall, now.cpu = now.wall + between + idle, now.cpu + between
    assert watch.seconds == pytest.approx(100 * cores * cycle, rel=accuracy)


@pytest.mark.parametrize(
    ("cycle", "cycles", "cores", "accuracy"),
    [
        (5e-5, 20, 1, 1e-9),  # The whole run is within one tick.
        (1e-3, 100, 1, 1e-9),
        (1e-3, 20_000, 1, 0.01),
        (1e-2, 90, 0.25, 0.2),  # A busy machine.
        (0.5, 10, 2, 0.01),  # Long cycles are still CPU time.
    ],
)
def test_a_cpu_clock_that_ticks_as_on_windows(monkeypatch, cycle, cycles, cores, accuracy):
    now, between = SimpleNamespace(wall=0.0, cpu=0.0), 3e-4
    ticking = {"perf_counter": lambda: now.wall, "process_time": lambda: int(now.cpu * 64) / 64}
    monkeypatch.setattr(stopwatch, "time", SimpleNamespace(**ticking))
    monkeypatch.setattr(stopwatch.Stopwatch, "_is_coarse", False)
    watch = stopwatch.Stopwatch()
    for _ in range(cycles):
        watch.start()
        now.wall, now.cpu = now.wall + cycle, now.cpu + cores * cycle
        watch.stop()
        now.wall, now.cpu = now.wall + between, now.cpu + between
    assert watch.seconds == pytest.approx(cycles * cores * cycle, rel=accuracy)
