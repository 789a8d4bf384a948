"""The named arrays that kernels read and fill. `_arrays` explains the letters in shapes."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gglm._arrays import Bools, Floats, Ints

# One policy's sums over steps. Seven arrays in place of one of these records would slow a stream by
# about a twentieth, since each array that is passed to a kernel has a cost.
MOMENTS = np.dtype(
    (
        np.record,
        [
            ("yz", float),  # Σ y z
            ("yz2", float),  # Σ y z²
            ("yz3", float),  # Σ y z³
            ("yz4", float),  # Σ y z⁴
            ("z2_residual2", float),  # Σ z² (y − the pilot's mean)²
            ("max_minus_z", float),  # the largest −z, and at least 0
            ("max_z", float),  # the largest z, and at least 0
        ],
    )
)
Moments = NDArray[Any]


class Rows(NamedTuple):
    """Each is one step, or a stretch of idle steps that has the counts and number of its last."""

    counts: Floats  # (n, L); NaN is missing
    at: Ints  # (n,): step numbers
    clock_offset: Floats  # (n,): how many steps the seasons' clock is ahead of `at`
    covariates: Floats  # (n, covariates); NaN is missing
    stretch: Ints  # (n,): the steps in a stretch, and 0 for an ordinary row

    @classmethod
    def of_steps(cls, counts: Floats, at: Ints, clock_offset: Floats, covariates: Floats) -> Self:
        return cls(counts, at, clock_offset, covariates, np.zeros(len(at), np.int64))

    @property
    def steps(self) -> int:
        stretches = np.count_nonzero(self.stretch)
        return len(self.at) + (int(self.stretch.sum() - stretches) if stretches else 0)

    def lengths(self) -> Floats:
        """The steps in each row, or no entry at all if there is no stretch."""
        return np.maximum(self.stretch, 1.0) if np.count_nonzero(self.stretch) else SINGLE_STEPS

    def part(self, which: slice) -> "Rows":
        counts, at, clock_offset, covariates, stretch = self
        return Rows(
            counts[which], at[which], clock_offset[which], covariates[which], stretch[which]
        )

    def then(self, later: "Rows") -> "Rows":
        pairs = zip(self, later, strict=True)
        return Rows._make(np.concatenate(pair) for pair in pairs)


SINGLE_STEPS: Floats = np.empty(0)  # stands for lengths that are all 1, which kernels then skip

# What decides where the next stretch begins and ends.
PACKING = np.dtype(
    (
        np.record,
        [
            ("steps", np.int64),  # all that have been taken in
            ("busy", np.int64),  # those with an event or a missing count
            ("quiet", np.int64),  # the steps since the last of those, or since a gap
            ("room", np.int64),  # how many more steps the last row may take
            ("last_ordinary", np.int64),  # the number of the last step that is in no stretch
        ],
    )
)
Packing = NDArray[Any]  # one record of PACKING


class PackingRules(NamedTuple):
    stretches: bool  # whether the model can have any
    memory: int
    span: int
    full: int  # the rows that the store may hold


class PolicySums(NamedTuple):
    """Sums over steps for each policy z."""

    zx: Floats  # (G, m, p): Σ z xᵀ, the policy's slope; (1, m, p) if all targets share it
    moments: Moments  # (G, m) of MOMENTS

    @classmethod
    def zeros(cls, locations: int, policies: int, size: int) -> Self:
        return cls(np.zeros((locations, policies, size)), np.zeros((locations, policies), MOMENTS))

    def unfilled(self) -> Self:
        """New arrays of the same shapes, for a kernel to fill."""
        return type(self)(np.empty(self.zx.shape), np.empty(self.moments.shape, MOMENTS))

    def only(self, policies: Ints) -> Self:
        return type(self)(self.zx.take(policies, 1), self.moments.take(policies, 1))

    def negated(self) -> Self:
        """The sums of the policies −z."""
        own, moments = self.moments, self.moments.copy()
        moments["yz"], moments["yz3"] = -own["yz"], -own["yz3"]
        moments["max_minus_z"], moments["max_z"] = own["max_z"], own["max_minus_z"]
        return type(self)(-self.zx, moments)


class BetSums(NamedTuple):
    """Sums over steps for the large bets' policy v on each of a target's S links."""

    slope: Floats  # (G, S, p): Σ v xᵀ
    events: Floats  # (G, S, halvings): Σ y over the steps at which v was 1, ½, ¼ and so on
    v2_residual2: Floats  # (G, S): Σ v² (y − the pilot's mean)²


class BetPlan(NamedTuple):
    """What fixes v for a block. The arrays are (G, p), but for the last."""

    ranges: int  # of lags
    stakes: Floats  # how a link's lags weigh against its strongest; 0 for one that gets no bet
    beta: Floats  # the pilot's
    highs: Floats  # the same, with a margin
    quiet: Floats  # (G,): about the rate when no source acts, and above 0


class PilotTotals(NamedTuple):
    """Sums over each location's usable steps, with w the pilot's weight. Every field is (G,)."""

    usable_steps: Floats
    events: Floats  # Σ y
    pearson_sum: Floats  # Σ w (y − the pilot's mean)²
    weighted_events: Floats  # Σ w y

    @classmethod
    def zeros(cls, locations: int) -> Self:
        return cls(*map(np.zeros, [locations] * len(cls._fields)))


class VarianceSums(NamedTuple):
    """The normal equations for r ≈ a + bλ, where r = (y − λ)²/λ, with weights v. Each is (G,)."""

    weight: Floats  # Σ v
    mean: Floats  # Σ v λ
    mean2: Floats  # Σ v λ²
    ratio: Floats  # Σ v r
    ratio_mean: Floats  # Σ v r λ

    @classmethod
    def zeros(cls, locations: int) -> Self:
        return cls(*map(np.zeros, [locations] * len(cls._fields)))


class ReferenceSet(NamedTuple):
    """The change detector's confidence set {β : |yz − zx·β| ≤ radius}, from q past policies."""

    yz: Floats  # (G, q)
    radius: Floats  # (G, q)
    dispersion: Floats  # (G, q): the one that the radius assumes
    left_inverse: Floats  # (G, p, q): of zx
    armed: Bools  # (G,): whether the past has data and finite radii; if not, the rest is unused


class InnovationSums(NamedTuple):
    """What predicts each of S series from its own past."""

    averages: Floats  # (S, A): running averages of different lengths
    seen: Floats  # (S,): the values that were not missing
    squares: Floats  # (S,): the sum of squared innovations
    turbulence: Floats  # (S,): the variance that a recent jump adds
    profile: Floats  # (S, bins): the usual innovation at each time of day; no bins without times
    profile_seen: Floats  # (S, bins): the values in each of those means
    rhythm_score: Floats  # (S,): Σ innovation · profile
    rhythm_score2: Floats  # (S,): the sum of those terms' squares
    # (S,) each, or empty in the first scheme: the bin that a series is in, numbered through all
    # periods, and what this visit has added to its mean. A burst must not pass for a rhythm.
    visit: Floats
    added: Floats
    gram: Floats  # (S, A − 1, A − 1): with `cross`, the normal equations of the prediction
    cross: Floats  # (S, A − 1)


class SpanSteps(NamedTuple):
    """The n rows of some whole spans. NaN is missing, unless `complete` says that nothing is."""

    span: int  # step t belongs to span number at[t] // span
    knots: int  # how many of the first features are the baseline's
    complete: bool
    at: Ints  # (n,)
    stretch: Ints  # (n,), as in `Rows`
    has_lags: Bools  # (n,)
    counts: Floats  # (n, L)
    features: Floats  # (F, n)
    instruments: Floats  # (F, n): each feature's innovations
    variance: Floats  # (n, L or more): a rough one for each count, from earlier steps
    usual_rate: Floats  # (L,): above 0, and from earlier steps


class SpanPlan(NamedTuple):
    """What is fixed before a span begins. G = D·T targets, and those of a design are together."""

    ready: Bools  # (D,)
    directions: Floats  # (D, m, r)
    clip: Floats  # (D,)
    beta: Floats  # (G, p): the estimate that residuals are taken from


class SpanSums(NamedTuple):
    """Sums over whole spans, with v the instruments, w the weight and e = F(y − x·beta)."""

    vv: Floats  # (D, r, r): Σ w v vᵀ
    vx: Floats  # (D, r, p): Σ w v (Fx)ᵀ
    xx: Floats  # (D, p): Σ w (Fx)²
    vy: Floats  # (G, r): Σ w v Fy
    zx: Floats  # (D, m, p): Σ z xᵀ
    yz: Floats  # (G, m), like the next five
    yz2: Floats
    yz3: Floats
    yz4: Floats
    step_score2: Floats  # Σ (u e)² over steps
    span_score2: Floats  # Σ over spans of (Σ u e)²
    pearson_sum: Floats  # (G,): Σ w e²
    weighted_events: Floats  # (G,): Σ w y
    max_minus_z: Floats  # (D, m)
    max_z: Floats  # (D, m)

    def then(self, later: "SpanSums") -> "SpanSums":
        """The sums over both runs of spans."""
        *added, _, _ = map(np.add, self, later)
        extremes = map(np.maximum, (self.max_minus_z, self.max_z), (later.max_minus_z, later.max_z))
        return SpanSums._make([*added, *extremes])


class SameStepSums(NamedTuple):
    """For each link, sums of its two residuals e and e′, with the target's w. Each is (E,)."""

    steps: Floats
    product: Floats  # Σ w e e′
    product2: Floats  # Σ (w e e′)²
    target2: Floats  # Σ w e²
    source2: Floats  # Σ w e′²

    @classmethod
    def zeros(cls, links: int) -> Self:
        return cls(*map(np.zeros, [links] * len(cls._fields)))
