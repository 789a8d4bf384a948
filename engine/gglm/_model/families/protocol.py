"""What the engine needs to know of a family."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from gglm._arrays import Bools, Floats
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations
from gglm._model.coefficients import Coefficients
from gglm._model.location_group import LocationGroup


class ForecastScores(NamedTuple):
    """Of each forecast. Lower is better."""

    log: Floats
    ranked: Floats  # the ranked probability score


class Family(Protocol):
    """A family turns each location into one or more targets, each with a count of mean x·β.

    The bounds assume that a count scatters no more than a negative binomial one. A family that
    does would also need a new ψ in `_kernels.betting`, and its own proof.
    """

    @property
    def states(self) -> tuple[str, ...]:
        """As in `Options`."""

    @property
    def max_value(self) -> float:
        """The largest number that a caller's cell may hold."""

    @property
    def can_be_overdispersed(self) -> bool:
        """Whether a count's variance can exceed its mean."""

    def targets(self, locations: tuple[str, ...]) -> tuple[str, ...]:
        """The targets' names. Those of one location stand together."""

    def numbered(self, cells: ArrayLike) -> ArrayLike:
        """The caller's cells, with numbers in place of any names."""

    def encode(self, values: Floats) -> Floats:
        """The targets' counts (n, L), from each location's value."""

    def constraints(self, coefficients: Coefficients) -> ConstraintSet:
        """The constraint set B of one target."""

    def minimise(self, gram: Floats, cross: Floats, coefficients: Coefficients) -> Floats:
        """Minimise β·gram·β / 2 − cross·β, where β has one location's targets end to end."""

    def least_squares(
        self, groups: Sequence[LocationGroup], equations: Sequence[NormalEquations]
    ) -> list[Floats]:
        """The estimate (G, p) for each group."""

    def variance_ceiling(self, mean: Floats) -> Floats:
        """The paper's χ, for a count whose mean is at most this."""

    def valid_mean(self, mean: Floats) -> Floats:
        """Positive forecasts (n, L), scaled down where the family could not have such means."""

    def predictive_variance(self, mean: Floats, as_count: Floats) -> Floats:
        """A forecast's variance, given what it would be for a count with no upper limit."""

    def interval(self, mean: Floats, variance: Floats, tail: float) -> tuple[Floats, Floats]:
        """The ends of an interval of counts that leaves out at most `tail` on each side."""

    def missed(self, y: Floats, mean: Floats, variance: Floats, tail: float) -> Bools:
        """Whether each count lies outside that interval."""

    def scores(self, y: Floats, mean: Floats, variance: Floats) -> ForecastScores:
        """For counts (n, L) and their forecasts."""
