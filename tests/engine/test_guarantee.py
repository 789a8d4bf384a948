"""The guarantee itself, and proof that this test can see it broken."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.coverage import BEYOND_THE_GUARANTEE, CELLS, loses_truth, p_value

from gglm._convex.least_squares import NormalEquations
from gglm._drift.span_policies import SpanPolicies
from gglm._kernels.base.records import Rows
from gglm._online.group_state import GroupState
from gglm._sequences.efficient import EfficientPolicies
from gglm._sequences.large_bets import Bets, LargeBets, SharedBets
from gglm._sequences.paper import Epoch
from gglm._sequences.pilot import WeightedDesign
from gglm._sequences.shared import SharedPolicies

RUNS, LOOKS, LEVEL = 40, 20, 0.01


def holds(name):
    lost = 0
    for seed in range(RUNS):
        lost += loses_truth(CELLS[name], seed, LOOKS)
        if p_value(lost, RUNS) <= LEVEL:
            return False  # further runs could only add losses
    return True


@pytest.mark.parametrize("name", [name for name in CELLS if name not in BEYOND_THE_GUARANTEE])
def test_truth_is_rarely_ever_lost(name):
    assert holds(name)


@pytest.mark.parametrize(
    "name", ["efficient", "efficient, auto", "advanced, horizon", "advanced", "shared weights"]
)
def test_a_radius_cut_to_a_third_is_caught(name, monkeypatch):
    honest = GroupState.halfspaces

    def narrow(self, layout):
        halfspaces = honest(self, layout)
        return replace(halfspaces, radii=halfspaces.radii / 3)

    monkeypatch.setattr(GroupState, "halfspaces", narrow)
    assert not holds(name)


@pytest.mark.parametrize("name", sorted(BEYOND_THE_GUARANTEE))
def test_the_documented_failures_are_real(name):
    assert not holds(name)


def test_a_drift_proof_radius_cut_to_a_third_is_caught(monkeypatch):
    honest = SpanPolicies.halfspaces

    def narrow(self, layout, group):
        halfspaces = honest(self, layout, group)
        return replace(halfspaces, radii=halfspaces.radii / 3)

    monkeypatch.setattr(SpanPolicies, "halfspaces", narrow)
    assert not holds("drift")


def test_spans_that_straddle_the_lines_are_caught(monkeypatch):
    honest = SpanPolicies.sums_over

    def straddling(self, group, steps, *rest):
        return honest(self, group, steps._replace(span=20 * steps.span), *rest)

    monkeypatch.setattr(SpanPolicies, "sums_over", straddling)
    assert not holds("drift")


@pytest.mark.parametrize(("name", "share"), [("efficient", 0.1), ("pooled runs", 0.5)])
def test_an_efficient_policy_that_peeks_is_caught(name, share, monkeypatch):
    honest = EfficientPolicies.absorb

    def peeking(self, layout, weighed, pilot):
        # A stretch's last step stands for the others, so only single steps look at their count.
        design = weighed.design
        x, y = design.x, design.y * (design.row_steps == 1)
        weighted = weighed.weighted_x / (1 + share * y[:, None, :])
        equations = NormalEquations.of(x, weighted * design.row_steps, y)
        weighed = replace(weighed, weighted_x=weighted, equations=equations)
        return honest(self, layout, weighed, pilot)

    monkeypatch.setattr(EfficientPolicies, "absorb", peeking)
    monkeypatch.setattr(WeightedDesign, "pooled", lambda self: self)
    assert not holds(name)


def test_a_shared_policy_that_peeks_is_caught(monkeypatch):
    honest = SharedPolicies.sums_over

    def peeking(self, weighed):
        weighted = weighed.weighted_x / (1 + 0.1 * weighed.design.y[0])
        return honest(self, replace(weighed, weighted_x=weighted))

    monkeypatch.setattr(SharedPolicies, "sums_over", peeking)
    assert not holds("shared weights")


@pytest.mark.parametrize(
    "name",
    [
        "large bets",
        "pooled runs",
        "shared weights, large bets and pooled runs",
        "shared large bets",
    ],
)
def test_a_large_bet_that_peeks_is_caught(name, monkeypatch):
    honest = {kind: kind.absorb for kind in (LargeBets, SharedBets)}

    def peeking(self, group, weighed, pilot):
        # It sits out every other step at which it would lose.
        design = weighed.design
        losing = (design.y == 0) & (np.arange(design.y.shape[1]) % 2 == 0)
        design = replace(design, usable=design.usable & ~losing)
        return honest[type(self)](self, group, replace(weighed, design=design), pilot)

    for kind in honest:
        monkeypatch.setattr(kind, "absorb", peeking)
    assert not holds(name)


@pytest.mark.parametrize("name", ["large bets", "pooled runs"])
def test_leaving_out_idle_time_is_caught(name, monkeypatch):
    monkeypatch.setattr(Rows, "lengths", lambda self: np.ones(len(self.at)))
    assert not holds(name)


def test_large_bets_with_a_third_of_their_radius_are_caught(monkeypatch):
    honest = Bets.halfspaces

    def narrow(self, targets):
        halfspaces = honest(self, targets)
        return replace(halfspaces, radii=halfspaces.radii / 3)

    monkeypatch.setattr(Bets, "halfspaces", narrow)
    assert not holds("large bets")


def test_a_paper_policy_that_peeks_is_caught(monkeypatch):
    honest = Epoch.absorb

    def peeking(self, x, y, layout):
        return honest(self, x[y[0] > 0], y[:, y[0] > 0], layout)

    monkeypatch.setattr(Epoch, "absorb", peeking)
    assert not holds("advanced, horizon")


def test_assuming_poisson_for_overdispersed_counts_is_caught(monkeypatch):
    monkeypatch.setitem(CELLS, "wrong", replace(CELLS["dispersion 20"], options={"dispersion": 1}))
    assert not holds("wrong")
