"""What only some models and observations can do. A filter that needs one refuses a pair without."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from numpy.random import Generator

from ..numerics.arrays import Array, Indices
from .interfaces import Belief, Model, Observation
from .space import StateSpace
from .timeline import Timeline


class LinearForm(NamedTuple):
    """x(0) ~ N(mean, covariance), and x(t) = transition x(t - 1) + N(0, noise)."""

    #: The mean at time 0, (size,).
    mean: Array
    #: The covariance at time 0, (size, size).
    covariance: Array
    #: The matrix F of one step, (size, size).
    transition: Array
    #: The covariance Q of each step's noise, (size, size).
    noise: Array


@runtime_checkable
class LinearGaussian(Protocol):
    """A model for which the Kalman filter is exact. `kf` needs this."""

    def linear_form(self) -> LinearForm:
        """The model's matrices, as a `LinearForm`."""
        ...


@runtime_checkable
class LinearSensors(Protocol):
    """An observation that may be a matrix. `kf` needs this."""

    def linear_operator(self) -> Array | None:
        """H (sensors, size), or None where this instance is not linear."""
        ...


class AffineMaps(NamedTuple):
    """output = matrix state + offset + N(0, noise), at each of `count` steps in a row.

    Each part's first axis k is 1 if that part never changes, and else `count`.
    """

    #: F of a model, or H of an observation: (k, outputs, size).
    matrix: Array
    #: What is added, such as a known input's effect B u: (k, outputs).
    offset: Array
    #: The covariance Q of a model, or R of an observation: (k, outputs, outputs).
    noise: Array


@runtime_checkable
class Affine(Protocol):
    """A model or an observation that may be a matrix and an offset, which may change with time."""

    def affine_maps(self, first: int, count: int) -> AffineMaps | None:
        """The maps of the steps `first` to `first + count - 1`; None where it is not affine.

        A model's map of step t takes x(t - 1) to x(t). An observation's takes x(t) to reading t.
        """
        ...


@runtime_checkable
class Pointwise(Protocol):
    """Sensors of which some read the first field's own value at their position.

    `interpolation` needs this.
    """

    def reads_target(self) -> Array:
        """Which of them do, as booleans (sensors,)."""
        ...


@runtime_checkable
class Drifting(Protocol):
    """A model of a continuous state, whose step can be taken without its noise.

    `ekf`, `ukf`, `ienks` and `var4d` need this. The *drift* is the deterministic forecast model, M
    in x(t) = M(x(t - 1)) + noise. It gives the next state, and not a rate of change.

    >>> import numpy as np
    >>> from filterbench.models import Linear
    >>> from filterbench.protocols import Drifting
    >>> model = Linear(size=1, transition=[[0.5]], noise_sd=1)
    >>> isinstance(model, Drifting)
    True
    >>> model.drift(np.array([[4.0], [6.0]]), t=1).tolist()
    [[2.0], [3.0]]
    """

    def drift(self, ensemble: Array, t: int) -> Array:
        """The states at time `t` from those at `t - 1`, both (members, size), with no noise."""
        ...


@runtime_checkable
class TangentLinear(Protocol):
    """A drifting model that can differentiate its drift, which spares taking differences."""

    def tangent(self, state: Array, directions: Array, t: int) -> Array:
        """The derivative of `drift` at `state` (size,) along each row of `directions` (k, size).

        This is the tangent-linear model. The result is (k, size).
        """
        ...


@runtime_checkable
class AdditiveNoise(Protocol):
    """A drifting model whose step is its drift plus a normal noise."""

    def additive_noise_covariance(self) -> Array:
        """Q: its variances (size,), or the whole (size, size)."""
        ...


@runtime_checkable
class ChangingNoise(Protocol):
    """A drifting model whose step is its drift plus a normal noise that may change with time."""

    def noise_covariance_at(self, t: int) -> Array:
        """Q of the step from `t - 1` to `t`: its variances (size,), or the whole (size, size)."""
        ...


def stated_noise(model: object, t: int) -> Array | None:
    """Q of step `t`, (size,) or (size, size), by either protocol; None if the model has neither."""
    if changing := getattr(model, "noise_covariance_at", None):
        return np.asarray(changing(t), float)
    fixed = getattr(model, "additive_noise_covariance", None)
    return np.asarray(fixed(), float) if fixed else None


@runtime_checkable
class NormalStart(Protocol):
    """A model that can state the moments of `initial`, which spares sampling them."""

    def initial_moments(self) -> tuple[Array, Array] | None:
        """The mean (size,) and covariance (size, size); None where this instance cannot.

        An infinite variance marks a diffuse start. The rest of its row and column is 0.
        """
        ...


@runtime_checkable
class Timed(Protocol):
    """A model or an observation that follows a scenario's `times=` and `inputs=`."""

    def on_timeline(self, timeline: Timeline) -> Self:
        """A copy whose step `t` takes `timeline.dt(t)`, under the input `timeline.u(t)`.

        A model's copy should also give `timeline.time(t)` as its `time`, for pictures.
        """
        ...


@runtime_checkable
class StoredStarts(Protocol):
    """A model whose `initial` picks among stored states, so that a member could be the truth."""

    def true_start(self, rng: Generator) -> Array:
        """A twin's true state at time 0, (size,): of the same law, but never one of `initial`."""
        ...


@runtime_checkable
class Capped(Protocol):
    """A model in which each member has an upper bound of its own, below the first field's."""

    def ceilings(self, ensemble: Array) -> Array:
        """Those finite bounds (members, size of the first field), from the other fields."""
        ...


@runtime_checkable
class Separable(Protocol):
    """Sensors whose likelihood is a product, so that a localized filter can weigh each one."""

    def log_likelihood_terms(self, ensemble: Array, reading: Array, t: int) -> Array:
        """Each present sensor's log density for each member, (members, present)."""
        ...


@runtime_checkable
class Differentiable(Protocol):
    """Sensors that can differentiate their log likelihood, which spares `ensf` its differences."""

    def log_likelihood_gradient(self, ensemble: Array, reading: Array, t: int) -> Array | None:
        """Its gradient at each member, (members, size); None where this instance has none."""
        ...


@runtime_checkable
class Augmentable(Protocol):
    """A model with parameters that have no columns until `estimating` appends a field for each."""

    def parameter_values(self) -> Mapping[str, float | Array]:
        """Their values by name: the true ones, where this model makes the truth."""
        ...


@runtime_checkable
class Projecting(Protocol):
    """A model that serves as the truth for a model with other variables."""

    def project_states(self, states: Array, space: StateSpace) -> Array:
        """Its states (times, own size) as the other model's, (times, size); NaN where unknown."""
        ...


class Proposal(Protocol):
    """The exact one-step laws of a model with its sensors: the optimal proposal."""

    def log_predictive(self, ensemble: Array, reading: Array, t: int, block_of: Indices) -> Array:
        """log p(reading t | state t - 1), shared out over blocks: (members, blocks).

        `block_of` (size,) numbers each column's block from 0. A row sums to the exact value.
        """
        ...

    def propose(self, ensemble: Array, reading: Array, t: int, rng: Generator) -> Array:
        """A draw from p(state t | state t - 1, reading t) for each member."""
        ...


@runtime_checkable
class Adaptable(Protocol):
    """A model that can look one reading ahead exactly. `adapted_pf` needs this."""

    def proposal(self, observation: Observation) -> Proposal:
        """Its `Proposal` with these sensors. Raises `Refusal` for sensors with which it cannot."""
        ...


@runtime_checkable
class Switching(Protocol):
    """A model with sites, each in one of a few lasting modes. All start in mode 0.

    A site may be a structure, and its modes its damage states. `mm_enkf` learns them.

    A model that works out the modes' probabilities itself, as from a `Monitor`'s findings, may also
    have `found_modes(belief, t)`, which gives them as (sites, modes). Results then hold those for
    every filter, and no filter weighs the modes.
    """

    #: The model's own state space.
    space: StateSpace
    #: The field that holds them: a column for each site, with its position and named `states`.
    mode_field: str

    def mode_prior(self, t: int) -> Array:
        """Each site's mode probabilities with no readings, (sites, modes)."""
        ...

    def mode_transition(self, t: int) -> Array:
        """P(mode at t | mode at t - 1), (sites, modes before, modes after)."""
        ...

    def pinned(self) -> Self:
        """This model, with a step that leaves every member's modes as they are."""
        ...

    def reach(self) -> float:
        """The farthest that an influence travels in one step, in the geometry's units."""
        ...


def own_mode_posterior(model: object) -> Callable[[Belief, int], Array] | None:
    """A `Switching` model's optional `found_modes`."""
    return getattr(model, "found_modes", None)


class Monitor(Protocol):
    """Works something out from the readings alone, beside whichever filter runs.

    It suits what an ensemble cannot represent, such as a rare and sudden change. Its findings are
    named arrays that only it reads; beliefs carry them as `findings`, and checkpoints store them.
    """

    def first_findings(self) -> Mapping[str, Array]:
        """The findings at time 0, before any reading."""
        ...

    def next_findings(
        self, before: Mapping[str, Array], reading: Array, t: int
    ) -> Mapping[str, Array]:
        """The findings at time `t`, from those at `t - 1` and the whole reading (sensors,)."""
        ...

    def for_filter(self, reading: Array) -> Array:
        """The reading with NaN for the sensors that are the monitor's alone."""
        ...

    def informed(self, belief: Belief, t: int) -> Array:
        """The ensemble of an analysis, changed to agree with its `findings`."""
        ...


@runtime_checkable
class Monitored(Protocol):
    """Sensors with a `Monitor`, by which the loop informs every filter but the baselines."""

    def monitor_for(self, model: Model) -> Monitor:
        """The `Monitor` of these sensors, for the model that the filter is given."""
        ...


@runtime_checkable
class Shakeable(Protocol):
    """A model that can be told of an event while a filter runs.

    A report with a known id replaces the earlier one, and keeps its time. For another rule, add
    `revised_events(events, name, settings)`. It gives the events by name after this report, and a
    note for the user, which is None for a further event.
    """

    def event_settings(self, path: Path, event_id: str | None) -> tuple[str, float, dict[str, Any]]:
        """A file's event: its id, its time (seconds since 1970), and the rest as plain data."""
        ...

    def with_events(self, events: Sequence[dict[str, Any]]) -> Self:
        """This model with these events too, each given its `time_min`. The columns are the same."""
        ...


@runtime_checkable
class Corroborating(Protocol):
    """Sensors that can vouch for each other."""

    def corroborated(self, levels: Array) -> Array:
        """Whether others bear out each sensor's recent level (sensors,); NaN marks the silent."""
        ...


class Summary(NamedTuple):
    """Values (members, parts) of something that follows from the state, with each part's label."""

    #: Each member's value for each part, (members, parts).
    values: Array
    #: The unit of the values.
    units: str
    #: Each part's name.
    labels: tuple[str, ...]


@runtime_checkable
class Summarising(Protocol):
    """A model with derived quantities that results should give with intervals."""

    def summaries(self, ensemble: Array) -> dict[str, Summary]:
        """A `Summary` of each quantity by its name, such as a travel time."""
        ...


@runtime_checkable
class Mapped(Protocol):
    """A model with places and moments that pictures should mark."""

    def landmarks(self) -> dict[str, Any]:
        """Plain data: `spans` as (name, start, end) positions, `events` as (name, time).

        `caption` is a sentence that says what they are.
        """
        ...


@runtime_checkable
class ModeWeighing(Protocol):
    """A filter that keeps the probabilities of a `Switching` model's modes apart from members."""

    def mode_probabilities(self, belief: Belief) -> Array | None:
        """The probabilities (sites, modes); None while the members' own shares say it."""
        ...


@runtime_checkable
class CovarianceKeeping(Protocol):
    """A filter of moments that keeps the whole covariance, of which a belief has the diagonal."""

    def belief_covariance(self, belief: Belief) -> Array | None:
        """The covariance (size, size) of one of its beliefs; None if it has none of that one."""
        ...


@runtime_checkable
class EvidenceSampling(Protocol):
    """A filter whose `log_evidence` is a Monte Carlo estimate, and that can tell its error."""

    def log_evidence_variance(self, belief: Belief) -> float:
        """The variance over seeds of the log evidence up to this belief; NaN if it is unknown."""
        ...


@runtime_checkable
class Estimating(Protocol):
    """A filter that learns the parameters named in `estimate`, beside the state."""

    estimate: tuple[str, ...]


@runtime_checkable
class Forecasting(Protocol):
    """A filter that steps its own variant of the model, which it holds once it has started."""

    model: Model
