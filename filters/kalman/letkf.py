"""The local ensemble transform Kalman filter."""

from dataclasses import field
from typing import Annotated

from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, Range, register, well_behaved
from filterbench.filters.parts import (
    Anchors,
    LocalizedFilter,
    Prior,
    choose_anchors,
    interpolated_etkf,
    local_etkf,
)


@register("letkf")
@well_behaved
class LETKF(LocalizedFilter):
    """Local ETKF (Hunt, Kostelich and Szunyogh 2007): an ETKF for each variable, with R / ρ.

    S and d are the predicted anomalies and the innovation, in units where R = I and divided by
    √(N - 1). For one variable, a holds its anomalies, and the diagonal matrix ρ the taper between
    it and each sensor. With G = S ρ Sᵀ, its mean moves by (S ρ d)ᵀ (I + G)⁻¹ a, and its anomalies
    become (I + G)^(-1/2) a.

    With `finite_size`, I becomes ζ I / (N - 1), where each analysis finds ζ as `enkf_n` does.
    With a `transform_spacing`, in the units of `half_width`, the transforms are found only at
    points that far apart, and interpolated between them (Yang, Kalnay, Hunt and Bowler 2009).
    """

    #: Let each local analysis find its own inflation, as `enkf_n` does.
    finite_size: bool = False
    #: With `finite_size`, how far the ensemble is trusted: above 1, it is inflated less.
    xN: Annotated[float, Range(0, exclude_low=True)] = 1.0
    #: The distance between the points at which transforms are found, in the units of `half_width`;
    #: about a quarter of that suits. With 0, every variable has its own.
    transform_spacing: Annotated[float, Range(0, neutral=0.0)] = 0.0

    _anchors: Anchors | None = field(default=None, init=False, repr=False)

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses correlated reading errors, unless `half_width` is infinite."""
        super().check(model, observation)
        self.require_independent_errors(observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """The first members. It also chooses the points at which transforms are found."""
        space, self._anchors = model.estimating(self.estimate).space, None
        # Anchors are the places that get a transform of their own, and so a ζ of their own.
        if self.finite_size or self.transform_spacing:
            positions = space.positions[space.updated]
            self._anchors = choose_anchors(space.geometry, positions, self.transform_spacing)
        return super().start(model, observation, rng)

    def _analysed_at(self) -> Array:
        positions = super()._analysed_at()
        return positions[self._anchors.variables] if self._anchors else positions

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis (N, n), by the equations above."""
        rho = self.localization.state(prior.sensors)  # Between each variable and each sensor.
        if self._anchors is None:
            return local_etkf(prior, rho)
        return interpolated_etkf(prior, rho, self._anchors, self.xN if self.finite_size else None)
