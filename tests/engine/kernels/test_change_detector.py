"""`ChangeDetector`, the layer around the betting kernels, against the rule in docs/alarms.md."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.kernels.streams import Location, squared_residuals, stacked, summed, unpacked
from tests.engine.naive import betting as naive

import gglm
from gglm._alarms.changes import ChangeDetector
from gglm._model.layout import lay_out
from gglm._sequences.dispersion import Scatter

BETS = np.array([0.02, 0.06, 0.16, 0.4])
# The group holds only b and d, so that its size and its numbering both differ from the stream's.
L, TARGETS, P, Q = 5, [1, 3], 3, 4


class Detector:
    """A `ChangeDetector` that is fed raw steps."""

    def __init__(self, epsilon=0.05, dispersion=2.0, drift=None):
        graph = [("a", "b"), ("c", "d")]
        options = gglm.Options(
            neighbours=graph, epsilon=epsilon, dispersion=dispersion, drift=drift
        )
        self.layout, self.random = lay_out(tuple("abcde"), options), np.random.default_rng(0)
        (self.group,) = (group for group in self.layout.groups if group.targets.tolist() == TARGETS)
        self.locations = [Location(self.random, P, Q, 2.0) for _ in TARGETS]
        self.state, self.scatter = ChangeDetector.empty(self.group), Scatter(*np.zeros((2, 2)))

    def draw(self, steps, change=1.0):
        return [location.draw(steps, change) for location in self.locations]

    def absorb(self, chunks):
        """The alarms. Of the 2q + 2 policies, those that should not be watched are noise."""
        z, x, y = stacked(chunks)
        every = self.random.normal(size=(2, 2 * Q + 2, z.shape[2]))
        every[:, 2 * Q], every[:, 1:Q] = z[:, 0], z[:, 1:]
        if self.layout.options.drift:  # there are then no others
            every = z
        self.state, places = self.state.absorb(self.layout, self.group, summed(every, x, y))
        return [TARGETS[place] for place in places]

    def plan(self):
        self.state = self.state.plan(self.layout, self.scatter, lambda: None)

    def arm(self, past=None):
        past = past or self.draw(1000)
        self.absorb(past)
        self.plan()
        return past

    def reach(self, evidence):
        """The alarms after a chunk without steps, which brings the evidence to this."""
        # So late a chunk has a starting weight of 1e-18, and its factor is 1.
        self.state = replace(self.state, evidence=evidence, chunks=np.full(2, 1e9))
        return self.absorb(self.draw(0))


def joined(*runs):
    return naive.Steps(*(np.concatenate(parts, axis=-1) for parts in zip(*runs, strict=True)))


@pytest.mark.parametrize("epsilon", [0.05, 1e-6])
@pytest.mark.parametrize("dispersion", [1.0, 5.0, "auto"])
def test_each_side_of_the_reference_set_has_its_share_of_epsilon(epsilon, dispersion):
    detector = Detector(epsilon, dispersion)
    events, pearson = np.array([900.0, 50.0]), np.array([[8.0], [1.0]])
    detector.scatter = Scatter(np.array([8.0, 0.5]), events)
    z, x, y = stacked(detector.arm())
    sums, reference = summed(z, x, y), detector.state.reference
    if dispersion == "auto":
        bursts = events[:, None] / pearson + 1
        phi = np.maximum(pearson, sums.moments["z2_residual2"] / sums.moments["yz2"])
        phi *= 1 + 3 / np.sqrt(bursts) + 20 / bursts
    else:
        phi = np.full((2, Q), dispersion)
    alpha = epsilon / (4 * Q * L)
    mixture = naive.Mixture.documented(alpha, 1.0 if dispersion == "auto" else dispersion)
    exact, armed = naive.reference_radii(z, y, phi, mixture)
    documented, _ = naive.reference_radii(z, y, phi, mixture, naive.shortlisted(mixture))
    assert (reference.radius >= exact).all()
    assert_allclose(reference.radius, documented, rtol=1e-5)
    assert reference.armed.tolist() == armed.tolist() == [True, True]
    assert_allclose(reference.dispersion, phi)
    assert_allclose(reference.yz, sums.moments["yz"])
    assert_allclose(reference.left_inverse @ sums.zx, [np.eye(P)] * 2, atol=1e-12)


def test_chunks_are_tested_against_the_steps_before_their_block():
    detector, factors = Detector(epsilon=1e-60), [[], []]
    seen = detector.arm(detector.draw(8000))
    assert not detector.state.evidence.any()
    for _block in range(2):
        pasts, reference = seen, detector.state.reference
        for change in (1.7, 1.0, 0.4):
            chunks = detector.draw(80, change)
            assert detector.absorb(chunks) == []
            for g, chunk in enumerate(chunks):
                radius, left_inverse = reference.radius[g], reference.left_inverse[g]
                scores = naive.score_bounds(chunk, pasts[g], radius, left_inverse)
                factor = naive.log_factors(chunk, scores, [2.0] * Q, BETS, naive.penalty_bound)
                ceiling = naive.ceilings(chunk, pasts[g], left_inverse, squared_residuals(chunk.y))
                factors[g].append(naive.lowered(factors[g], factor, scores, ceiling))
                expected = np.exp(naive.change_evidence(factors[g]))
                assert_allclose(detector.state.evidence[g], expected, rtol=1e-4)
            assert detector.state.evidence.any()
            seen = [joined(*pair) for pair in zip(seen, chunks, strict=True)]
        before = detector.state.evidence
        detector.plan()
        assert np.array_equal(detector.state.evidence, before)


@pytest.mark.parametrize("epsilon", [0.05, 1e-6])
@pytest.mark.parametrize("where", [np.s_[0, 0, 0], np.s_[1, 1, 3], np.s_[Q - 1], np.s_[:]], ids=str)
@pytest.mark.parametrize("g", [0, 1])
def test_the_alarm_is_raised_when_the_weighted_evidence_reaches_2l_over_epsilon(epsilon, where, g):
    detector, evidence = Detector(epsilon), np.zeros((2, Q, 2, len(BETS)))
    detector.arm()
    evidence[g][where] = 1
    evidence *= 2 * L / epsilon / naive.combined_evidence(evidence[g])
    assert detector.reach(evidence * (1 - 1e-9)) == []
    assert detector.reach(evidence * (1 + 1e-9)) == [TARGETS[g]]


@pytest.mark.parametrize("drift", [None, 32])
def test_with_drift_the_level_has_no_evidence_and_the_other_policies_keep_theirs(drift):
    detector, evidence = Detector(drift=drift), np.full((2, Q, 2, len(BETS)), 5.0)
    detector.arm()
    evidence[0, 0] = evidence[1, 1] = 1e6
    assert detector.reach(evidence) == (TARGETS[1:] if drift else TARGETS)
    assert not detector.state.evidence[0, 0].any()
    assert_allclose(detector.state.evidence[0, 1:], 5 if drift else 0)


def test_an_alarm_restarts_its_own_location_only():
    detector = Detector()
    past = detector.arm()
    assert detector.reach(np.array([1e4, 5.0])[:, None, None, None] * np.ones((Q, 2, 4))) == [1]
    state = detector.state
    for name, expected in unpacked(summed(*stacked(past))).items():
        found = unpacked(state.past)[name]
        assert not found[0].any()
        assert_allclose(found[1], expected[1])
    assert not state.evidence[0].any()
    assert_allclose(state.evidence[1], 5)
    assert state.chunks.tolist() == [0, 1e9 + 1]

    # Until the next block it only gathers a new past, however unlike the old one.
    chunks = [detector.locations[0].draw(200, 5.0), detector.locations[1].draw(200)]
    assert detector.absorb(chunks) == []
    assert not detector.state.evidence[0].any()
    assert detector.state.chunks[0] == 0
    detector.plan()
    assert detector.state.reference.armed.all()
    assert_allclose(detector.state.reference.yz[0], chunks[0].z @ chunks[0].y)


def test_evidence_is_zero_while_a_radius_is_infinite():
    detector = Detector()
    detector.arm()
    outlier = detector.draw(1)
    outlier[0].z[2] = 1e12
    detector.absorb(outlier)
    detector.state = replace(detector.state, evidence=np.full((2, Q, 2, 4), 7.0))
    detector.plan()
    assert detector.state.reference.armed.tolist() == [False, True]
    assert not detector.state.evidence[0].any()
    assert (detector.state.evidence[1] == 7).all()


@pytest.mark.parametrize("past_kind", ["silent", "duplicate"])
@pytest.mark.parametrize(("departure", "zeroed"), [(1.0, True), (1e-5, True), (1e-10, False)])
def test_a_slope_outside_the_span_of_the_past_proves_nothing(past_kind, departure, zeroed):
    detector = Detector(epsilon=1e-60)
    past, chunks = detector.draw(1000), detector.draw(30)
    for steps in (past[0], chunks[0]):
        steps.x[2] = 0 if past_kind == "silent" else steps.x[1]
    detector.arm(past)
    # The last regressor departs from its past at one step, where only policies 0 and 2 are not 0.
    chunks[0].x[2, 0] += departure
    chunks[0].z[:, 0] = [1, 0, -1, 0]
    detector.state = replace(detector.state, evidence=np.full((2, Q, 2, 4), 1e3))
    detector.absorb(chunks)
    kept = detector.state.evidence.any(axis=(2, 3))
    assert kept.tolist() == [[not zeroed, True, not zeroed, True], [True] * Q]


def test_the_first_event_of_a_source_raises_no_alarm_however_large_its_effect():
    alarms = []
    for source in (0.0, 1.0):
        detector = Detector()
        past, chunks = detector.draw(1000), detector.draw(100)
        past[0].x[2], chunks[0].x[2] = 0, source
        chunks[0].y[:] += 20
        detector.arm(past)
        alarms.append(detector.absorb(chunks))
    assert alarms == [[1], []]
