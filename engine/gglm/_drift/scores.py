"""Rough estimates within spans, with standard errors that are good for one look."""

from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats, Ints, apply, ratio
from gglm._drift.span_group import SpanGroup
from gglm._drift.span_policies import SpanPolicies


class Scores(NamedTuple):
    """Some quantities' own policies. score / slope is an estimate of the quantity."""

    score: Floats
    slope: Floats
    variance: Floats  # of the score

    def least(self, sign: Floats, errors: Floats | float) -> Floats:
        """Each estimate times `sign`, less so many standard errors; 0 if that leaves nothing."""
        return ratio(np.maximum(self.score * sign - errors * np.sqrt(self.variance), 0), self.slope)

    def at(self, positions: Ints) -> "Scores":
        return Scores._make(array[positions] for array in self)

    def since(self, earlier: "Scores") -> "Scores":
        score, slope, variance = (new - old for new, old in zip(self, earlier, strict=True))
        return Scores(score, slope, np.maximum(variance, 0))

    def where(self, chosen: Bools, others: "Scores") -> "Scores":
        return Scores._make(np.where(chosen, *pair) for pair in zip(self, others, strict=True))


def group_scores(group: SpanGroup, policies: SpanPolicies) -> Scores:
    """For each target in turn, its quantities'. A slope's part off its aim is charged at β̂."""
    aims, sums, beta = group.model.quantities, policies.sums, policies.fixed.beta
    zx = sums.zx[:, : len(aims)]
    along = np.vecdot(zx, aims) / np.maximum(np.vecdot(aims, aims), 1)
    score = sums.yz[:, : len(aims)] - apply(zx, beta) + along * apply(aims, beta)
    pooled = sums.yz2 * policies.scatter.pearson_ratio[:, None]
    variance = np.maximum(np.maximum(sums.step_score2, sums.span_score2), pooled)[:, : len(aims)]
    return Scores(score.ravel(), np.broadcast_to(along, score.shape).ravel(), variance.ravel())
