"""The parameters of the hidden Markov model behind the verdicts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """Rates are for a minute. docs/bridges.md says which are fitted, and on what."""

    # How a gap's capacity changes.
    #: The rate at which a km of plain road loses capacity with no earthquake, as by a crash.
    incident_rate: float = 1e-6
    #: A bridge has as many such incidents as this much plain road, in km.
    bridge_km: float = 10.0
    #: The rate at which a loss that holds traffic up is cleared.
    clearing_rate: float = 0.003
    #: The rate at which one that holds nothing up is. After an earthquake it stays, as damage does.
    unseen_clearing_rate: float = 0.1
    #: The rate at which a loss turns into any other loss.
    change_rate: float = 0.0033
    #: The sd of its drift in a minute, as a share of the normal capacity.
    drift: float = 0.012

    # How queues come and go.
    #: The rate at which a queue from further on reaches a gap.
    spillback_rate: float = 0.02
    #: The rate at which an intact gap becomes the head of a queue, as a merge does every day.
    breakdown_rate: float = 0.005
    #: The chance that the normal capacity is so overrated that this happens in lighter traffic.
    misjudged: float = 0.1
    #: The rate for a narrowed gap, while the demand is near what it can pass.
    overload_rate: float = 0.15
    #: The rate at which either kind of queue leaves it.
    easing_rate: float = 0.1
    #: The rate at which traffic is sent round a shut gap, where lost stations would hide that.
    diverting_rate: float = 0.05
    #: The least share of the normal capacity that leaves an everyday bottleneck.
    least_discharge: float = 0.75
    #: Or this share of the most that the gap has passed, if that is less.
    kept_in_breakdown: float = 0.84
    #: But never less than this share of the normal capacity.
    least_breakdown: float = 0.5

    # What the stations read.
    #: Dense traffic is queued below this share of the free speed.
    slow_share: float = 0.8
    #: And any traffic below this.
    crawl_share: float = 0.66
    #: The share of the time for which a queue from further on looks like a head, between waves.
    wave_share: float = 0.2
    #: The share of the time for which the stations' speeds belie the gap's phase.
    stray_share: float = 0.03
    #: The rate at which two stations' counts stop balancing, as when a ramp surges.
    imbalance_rate: float = 0.003
    #: The sd of a count about its mean, as a share of it, beyond what chance gives.
    count_error: float = 0.04
    #: How much an interval's count weighs. Below 1, it allows for errors that last.
    count_weight: float = 0.8

    # How stations fail.
    #: The rate at which a station begins to read zeros, or to repeat itself.
    fault_rate: float = 1e-4
    #: The chance of each at a shock that is sure to damage a bridge.
    fault_at_shock: float = 0.1
    #: The rate at which traffic stops passing a station after such a shock, or beside a queue.
    halting_rate: float = 0.02
