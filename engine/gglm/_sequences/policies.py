"""What the engine needs to know of a method.

A policy is a sequence of multipliers z, one for each step. Each z is computed from data before its
step only, which makes Σ z (y − x·β) a martingale at the true β. Every guarantee rests on that.
"""

from typing import ClassVar, NamedTuple, Protocol, Self

from gglm._arrays import Bools, Floats
from gglm._convex.polytope import Halfspaces
from gglm._kernels.base.records import PolicySums
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.pilot import PilotFit, WeightedDesign


class FieldBound(NamedTuple):
    """What the paper's bound on the estimate's error starts from."""

    gram: Floats  # (p, p): the mean of x xᵀ
    radius: float  # a bound on |F(β)|∞ at the true β


class Policies(Protocol):
    """One method's policies for a location group. Values never change: methods return new ones."""

    tests_model: ClassVar[bool]  # whether it has the change detector and the checks
    estimates_dispersion: ClassVar[bool]  # whether `auto` means an estimate, and not 1

    @classmethod
    def empty(cls, layout: Layout, group: LocationGroup) -> Self: ...

    def absorb(
        self, layout: Layout, weighted: WeightedDesign, pilot: PilotFit
    ) -> tuple[Self, PolicySums | None]:
        """The policies after these steps, and these steps' own sums for the change detector."""

    def plan(self, layout: Layout, group: LocationGroup, pilot: PilotFit, block: int) -> Self:
        """The policies for the next `block` rows."""

    def warming_up(self, pilot: PilotFit) -> Bools:
        """The targets (G,) that have too few steps for bounds."""

    def halfspaces(self, layout: Layout, pilot: PilotFit) -> Halfspaces:
        """Inequalities that the true coefficients meet at all times, with probability 1 − ε."""

    @property
    def sums(self) -> PolicySums | None:
        """Policy i is along quantity i. None for the paper's methods, like the next."""

    def reference(self, group: LocationGroup) -> PolicySums | None:
        """The sums of one policy for each quantity, with the level's in place of the first."""

    def field_bound(self, layout: Layout) -> FieldBound | None:
        """None unless the policies are the paper's, for one horizon."""
