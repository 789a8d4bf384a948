"""The change detector of targets that share their policies.

The past's slopes are shared too, so one target's past cannot be dropped after an alarm. A target
therefore raises one alarm in a regime. To keep the cost at L², only one policy is tested.
"""

from dataclasses import dataclass, replace

import numpy as np

from gglm import _kernels
from gglm._alarms.changes import BETS, ROUNDING, WholePast, alarm_threshold, reference_set
from gglm._arrays import Bools, Floats
from gglm._kernels.base.records import PolicySums, ReferenceSet
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.dispersion import Scatter


@dataclass(frozen=True, eq=False)
class SharedDetector:
    evidence: Floats  # (G, 1, 2, bets): for z and −z, and for each bet
    chunks: Floats  # (G,): how many have been tested
    alarmed: Bools  # (G,)
    # The rest is fixed by `plan` for a whole block.
    reference: ReferenceSet  # with one left inverse, (1, p, q)
    unidentified: Floats  # (1, p, p)

    @classmethod
    def empty(cls, group: LocationGroup) -> "SharedDetector":
        locations, (policies, size) = len(group.targets), group.quantities.shape
        ones, none = np.ones((locations, policies)), np.zeros(locations, bool)
        return cls(
            evidence=np.zeros((locations, 1, 2, len(BETS))),
            chunks=np.zeros(locations),
            alarmed=none,
            reference=ReferenceSet(ones, ones, ones, np.zeros((1, size, policies)), none),
            unidentified=np.zeros((1, size, size)),
        )

    def absorb(
        self,
        layout: Layout,
        group: LocationGroup,
        new: PolicySums,
        tested: PolicySums | None = None,
    ) -> tuple["SharedDetector", list[int]]:
        """As `ChangeDetector.absorb`. It tests the level, or with drift the branching ratio."""
        place = group.branching_quantity if layout.options.drift else 0
        if layout.options.drift and not layout.options.memory:
            return self, []
        new = (tested or new).only(np.array([place or len(group.quantities)]))
        reference, slope, ones = self.reference, new.zx[0, 0], np.ones((len(self.chunks), 1, 1))
        armed = reference.armed & ~self.alarmed
        # What the reference set says of slope·β is itself such a set, with one coefficient.
        combination = slope @ reference.left_inverse[0]
        projected = ReferenceSet(
            yz=reference.yz @ combination[:, None],
            radius=reference.radius @ abs(combination[:, None]),
            dispersion=reference.dispersion[:, place, None].copy(),
            left_inverse=ones,
            armed=armed,
        )
        evidence, chunks = self.evidence.copy(), self.chunks + armed
        _kernels.betting.change_evidence(
            evidence, chunks, BETS, np.zeros(1, np.int64), PolicySums(ones, new.moments), projected
        )
        if abs(slope @ self.unidentified[0]).max() > ROUNDING * abs(slope).max():
            evidence[:] = 0
        alarms = armed & (evidence.mean(axis=(1, 2, 3)) >= alarm_threshold(layout))
        after = replace(self, evidence=evidence, chunks=chunks, alarmed=self.alarmed | alarms)
        return after, alarms.nonzero()[0].tolist()

    def plan(self, layout: Layout, scatter: Scatter, whole_past: WholePast) -> "SharedDetector":
        """Renew the reference set from all of the regime's steps."""
        past = whole_past()
        assert past
        reference, unidentified = reference_set(layout, scatter, past)
        evidence = self.evidence * reference.armed[:, None, None, None]
        return replace(self, evidence=evidence, reference=reference, unidentified=unidentified)
