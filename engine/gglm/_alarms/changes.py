"""Change detection: bets that new steps will disagree with every β that fits the past.

It has an ε of its own. Half covers the reference sets, and half the evidence; docs/alarms.md has
the proof. It tests one policy for each quantity, of which the first is the level's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gglm import _kernels
from gglm._alarms.left_inverse import left_inverses
from gglm._arrays import Bools, Floats
from gglm._kernels.base.records import PolicySums, ReferenceSet
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.dispersion import Scatter
from gglm._sequences.efficient import extended
from gglm._sequences.mixture_boundary import reference_radii

# For Poisson counts, each suits a shift of about that many standard deviations a step. The stored
# evidence has an entry for each, so another number of them needs a migration.
BETS = np.array([0.02, 0.06, 0.16, 0.4])
ROUNDING = 1e-9  # a smaller share of a slope counts as 0


WholePast = Callable[[], PolicySums | None]  # gives a regime's sums, one policy for each quantity


def alarm_threshold(layout: Layout) -> float:
    return 2 * len(layout.targets) / layout.options.epsilon


def reference_set(
    layout: Layout, scatter: Scatter, past: PolicySums
) -> tuple[ReferenceSet, Floats]:
    """Also the matrices that give the part of a slope that the past says nothing about."""
    options, policies = layout.options, past.moments.shape[1]
    # Half of ε, shared by two sides of each policy at each target.
    level = math.log(4 * policies * len(layout.targets) / options.epsilon)
    dispersion = scatter.assumed(past, options)
    radius, armed = reference_radii(layout, past, dispersion, level)
    left_inverse, unidentified = left_inverses(past.zx, radius)
    reference = ReferenceSet(past.moments["yz"].copy(), radius, dispersion, left_inverse, armed)
    return reference, unidentified


@dataclass(frozen=True, eq=False)
class ChangeDetector:
    past: PolicySums  # since the target's last alarm
    evidence: Floats  # (G, q, 2, bets): for each policy, for z and −z, and for each bet
    chunks: Floats  # (G,): how many have been tested
    # The rest is fixed by `plan` for a whole block.
    reference: ReferenceSet
    unidentified: Floats  # (G, p, p): gives the part of a slope that the past says nothing about

    @classmethod
    def empty(cls, group: LocationGroup) -> "ChangeDetector":
        locations, (policies, size) = len(group.targets), group.quantities.shape
        ones = np.ones((locations, policies))
        reference = ReferenceSet(
            yz=ones,
            radius=ones,
            dispersion=ones,
            left_inverse=np.zeros((locations, size, policies)),
            armed=np.zeros(locations, bool),
        )
        return cls(
            past=PolicySums.zeros(locations, policies, size),
            evidence=np.zeros((locations, policies, 2, len(BETS))),
            chunks=np.zeros(locations),
            reference=reference,
            unidentified=np.zeros((locations, size, size)),
        )

    def absorb(
        self,
        layout: Layout,
        group: LocationGroup,
        new: PolicySums,
        tested: PolicySums | None = None,
    ) -> tuple["ChangeDetector", list[int]]:
        """The detector after a chunk with these sums, and where in the group it raised alarms.

        `tested` are the same sums with another variance for the cap on the chunk's evidence.
        """
        reference = self.reference
        watched = (
            np.arange(len(group.quantities)) if layout.options.drift else group.watched_policies
        )
        evidence, chunks = self.evidence.copy(), self.chunks + reference.armed
        largest = _kernels.betting.change_evidence(
            evidence, chunks, BETS, watched, tested or new, reference
        )
        if np.count_nonzero(self.unidentified):
            # Along such a part the reference set is unbounded, so the policy proves nothing.
            slopes = new.zx[:, watched]
            outside = abs(slopes @ self.unidentified).max(axis=2)
            evidence[outside > ROUNDING * abs(slopes).max(axis=2)] = 0
        if layout.options.drift:
            evidence[:, 0] = 0  # the level may move
        past = extended(self.past, new, watched)
        detector = ChangeDetector(past, evidence, chunks, reference, self.unidentified)
        threshold = alarm_threshold(layout)
        if largest < threshold:
            return detector, []
        # The level's policy, which is the first, sees most changes soonest. It gets half of the
        # weight, and all policies share the other half.
        by_policy = evidence.mean(axis=(2, 3))
        alarms = (by_policy[:, 0] + by_policy.mean(axis=1)) / 2 >= threshold
        return detector._restarted(alarms), alarms.nonzero()[0].tolist()

    def plan(self, layout: Layout, scatter: Scatter, whole_past: WholePast) -> "ChangeDetector":
        """Renew the reference set, from the steps since each target's last alarm."""
        reference, unidentified = reference_set(layout, scatter, self.past)
        evidence = self.evidence * reference.armed[:, None, None, None]
        return ChangeDetector(self.past, evidence, self.chunks, reference, unidentified)

    def _restarted(self, which: Bools) -> "ChangeDetector":
        keep, past = ~which, PolicySums(self.past.zx.copy(), self.past.moments.copy())
        past.zx[which], past.moments[which] = 0, 0
        return ChangeDetector(
            past=past,
            evidence=self.evidence * keep[:, None, None, None],
            chunks=self.chunks * keep,
            reference=self.reference._replace(armed=self.reference.armed & keep),
            unidentified=self.unidentified,
        )
