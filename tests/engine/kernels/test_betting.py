"""Penalties, radii and evidence: never on the unsafe side of the exact value, and close to it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.kernels.streams import Location, counts, squared_residuals, stacked, summed
from tests.engine.naive import betting as naive

from gglm._kernels import betting
from gglm._kernels.base.records import ReferenceSet

DISPERSIONS = [1.0, 1.001, 3.0, 200.0, 1e6]
BETS = np.array([0.02, 0.06, 0.16, 0.4])
PSI_ERROR = 1e-9  # relative, of the twin's ψ


def skewed(random, steps):
    """Policies (6, n) with a long tail on one side or the other, or with one sign only."""
    z = np.array(
        [
            random.uniform(0.5, 1.5, steps),
            random.exponential(size=steps) - 1,
            np.where(random.random(steps) < 0.05, 4, -0.2),
        ]
    )
    return np.vstack([z, -z])


def history(seed, steps, phi):
    """z, y and φ at two locations. Each policy has its own φ, as with `auto`."""
    random = np.random.default_rng(seed)
    z = np.array([skewed(random, steps), 0.3 * skewed(random, steps)[::-1]])
    y = counts(random, np.full((2, steps), 2 * phi), phi)
    return z / np.sqrt(2 * phi), y, phi * np.array([[1, 1, 1.5, 1, 1, 2], [1.2, 3, 1, 1, 1, 1]])


def arguments(z, y, phi, mixture):
    sums = summed(z, np.ones((1, 1, y.shape[1])), y)
    return sums, phi, mixture.bets, mixture.level - np.log(mixture.weights)


def penalties(bets, z, y, phi):
    moments = *(y @ z**k for k in (2, 3, 4)), np.max(-z, initial=0)
    return np.array([betting.penalty(bet, *moments, phi) for bet in bets])


@pytest.mark.parametrize("phi", DISPERSIONS)
@pytest.mark.parametrize("steps", [1, 300])
def test_the_penalty_is_the_documented_bound_on_the_exact_one(phi, steps):
    random = np.random.default_rng(steps)
    y, bets = 1.0 + random.poisson(2, steps), np.geomspace(1e-7, 100, 120) / phi
    for z in skewed(random, steps):
        found, exact = penalties(bets, z, y, phi), naive.penalty(bets, z, y, phi)
        assert (found >= exact * (1 - PSI_ERROR)).all()
        assert np.array_equal(np.isinf(found), np.isinf(exact))
        assert_allclose(found, naive.penalty_bound(bets, z, y, phi), rtol=1e-5)


@pytest.mark.parametrize("phi", DISPERSIONS)
def test_a_bet_is_dropped_at_the_edge_even_by_a_count_of_zero(phi):
    bets = naive.edge(phi) * np.array([1 - 1e-9, 1 + 1e-9])
    found = penalties(bets, np.array([-1.0, 0.5]), np.array([0.0, 3.0]), phi)
    assert np.isinf(found).tolist() == [False, True]


@pytest.mark.parametrize("phi", DISPERSIONS)
@pytest.mark.parametrize(
    ("steps", "alpha", "horizon"),
    [(1, 1e-3, 10**5), (30, 1e-2, 10**5), (300, 1e-9, 300), (1000, 1e-4, 10**5), (300, 1e-4, 1)],
)
@pytest.mark.parametrize("both_sides", [False, True], ids=["radii", "reference_radii"])
def test_radii_are_at_or_just_above_the_root(phi, steps, alpha, horizon, both_sides):
    case, mixture = history(steps, steps, phi), naive.Mixture.documented(alpha, phi, horizon)
    if both_sides:
        found, armed = betting.reference_radii(*arguments(*case, mixture))
        twin = lambda *rest: naive.reference_radii(*case, *rest)[0]  # noqa: E731
        assert armed.all()
    else:
        found = betting.radii(*arguments(*case, mixture))
        twin = lambda *rest: naive.radii(*case, *rest)  # noqa: E731
    assert (found >= twin(mixture) * (1 - PSI_ERROR)).all()
    assert_allclose(found, twin(mixture, naive.shortlisted(mixture)), rtol=1e-5)
    # The bets that are left out can be worth a few per cent.
    ratios = found / twin(mixture, naive.penalty_bound)
    assert 1 - PSI_ERROR <= ratios.min() <= ratios.max() < 1.05


@pytest.mark.parametrize("phi", DISPERSIONS)
def test_the_reference_radius_is_that_of_the_worse_sign(phi):
    (z, y, phi), mixture = history(0, 200, phi), naive.Mixture.documented(1e-4)
    sides = np.array([betting.radii(*arguments(sign * z, y, phi, mixture)) for sign in (1, -1)])
    found, _ = betting.reference_radii(*arguments(z, y, phi, mixture))
    # Each sign is clearly the worse one somewhere, so neither can stand in for the other.
    assert (sides[0] > 1.02 * sides[1]).any()
    assert (sides[1] > 1.02 * sides[0]).any()
    assert (found > sides).all()
    assert_allclose(found, sides.max(axis=0), rtol=2e-6)


@pytest.mark.parametrize("repeats", [1e3, 1e8, 1e14])
def test_radii_of_long_streams_are_almost_exact(repeats):
    (z, y, phi), mixture = history(0, 100, 2.0), naive.Mixture.documented(1e-4)
    case = z, y * repeats, phi  # the same sums as those of these steps repeated
    found, _ = betting.reference_radii(*arguments(*case, mixture))
    exact, _ = naive.reference_radii(*case, mixture)
    assert (exact <= found).all()
    assert (found <= 1.002 * exact).all()


@pytest.mark.parametrize("steps", [0, 5])
def test_without_events_a_radius_is_finite(steps):
    case = np.full((1, 1, steps), -0.5), np.zeros((1, steps)), np.ones((1, 1))
    mixture = naive.Mixture.documented(1e-3)
    found = betting.radii(*arguments(*case, mixture))
    assert naive.radii(*case, mixture) <= found * (1 + PSI_ERROR)
    assert_allclose(found, naive.radii(*case, mixture, naive.shortlisted(mixture)), rtol=1e-5)


def test_a_location_is_armed_once_its_level_has_data_and_every_radius_is_finite():
    random, mixture = np.random.default_rng(0), naive.Mixture.documented(1e-3)
    z, y = random.normal(size=(8, 3, 40)), random.poisson(2, (8, 40)).astype(float)
    z[0, 0] = z[1, 1] = 0  # only the level's policy needs data
    z[2, 0], z[3, 0] = abs(z[2, 0]), -abs(z[3, 0])
    z[4, 1, 7], z[5, 2, 7], z[6, 0, 7] = 1e12, -1e12, 1e12  # each drops every bet of one sign
    y[7] = 0
    case = z, y, np.ones((8, 3))
    found, armed = betting.reference_radii(*arguments(*case, mixture))
    exact, expected = naive.reference_radii(*case, mixture)
    assert armed.tolist() == expected.tolist() == [0, 1, 1, 1, 0, 0, 0, 1]
    assert (found[armed] >= exact[armed]).all()
    assert (found[~armed] == 1).all()
    assert np.argwhere(np.isinf(betting.radii(*arguments(*case, mixture)))).tolist() == [[5, 2]]


class Watch:
    """Runs `change_evidence` over raw chunks, against reference sets that hold the true β."""

    def __init__(self, seed, locations, size, policies, phi):
        self.random = random = np.random.default_rng(seed)
        self.locations = [Location(random, size, policies, phi) for _ in range(locations)]
        self.pasts = [location.draw(3000) for location in self.locations]
        past = summed(*stacked(self.pasts))
        true_scores = [
            z @ (y - own.beta @ x)
            for own, (z, x, y) in zip(self.locations, self.pasts, strict=True)
        ]
        self.reference = ReferenceSet(
            yz=past.moments["yz"].copy(),
            radius=np.abs(true_scores) + 2 * np.sqrt(phi * past.moments["yz2"]),
            dispersion=phi
            * np.where(np.arange(policies), random.uniform(1, 2, past.moments.shape), 1),
            left_inverse=np.ascontiguousarray(np.linalg.pinv(past.zx)),
            armed=np.ones(locations, bool),
        )
        self.watched = np.append(2 * policies, np.arange(1, policies))
        self.evidence = np.zeros((locations, policies, 2, len(BETS)))
        self.numbers, self.factors = np.zeros(locations), [[] for _ in range(locations)]

    def draw(self, steps, change=1.0):
        return [location.draw(steps, change) for location in self.locations]

    def run(self, chunks, means=None):
        """The kernel's result. Policies that it should not read are filled with noise."""
        z, x, y = stacked(chunks)
        every = self.random.normal(size=(len(z), 2 * z.shape[1] + 2, z.shape[2]))
        every[:, self.watched] = z
        self.numbers += self.reference.armed
        new = summed(every, x, y, means)
        return betting.change_evidence(
            self.evidence, self.numbers, BETS, self.watched, new, self.reference
        )

    def documented(self, g, chunk, means=None):
        """Location g's evidence by the rule in alarms.md. Call it once for each chunk."""
        _, radius, phi, left_inverse, _ = (field[g] for field in self.reference)
        scores = naive.score_bounds(chunk, self.pasts[g], radius, left_inverse)
        factor = naive.log_factors(chunk, scores, phi, BETS, naive.penalty_bound)
        residual2 = squared_residuals(chunk.y, means)
        ceiling = naive.ceilings(chunk, self.pasts[g], left_inverse, residual2)
        self.factors[g].append(naive.lowered(self.factors[g], factor, scores, ceiling))
        return np.exp(naive.change_evidence(self.factors[g]))

    def exact_factor(self, g, chunk):
        scores = naive.least_scores(chunk, self.pasts[g], self.reference.radius[g])
        return naive.log_factors(chunk, scores, self.reference.dispersion[g], BETS)


def assert_same_evidence(found, expected):
    """Compares logarithms, since the kernel rounds a term of the exponent up by a millionth."""
    assert np.array_equal(found > 0, expected > 0)
    assert_allclose(np.log(found[found > 0]), np.log(expected[found > 0]), rtol=0, atol=1e-3)


# The length of each chunk and the factor on β: a rise, a lull, a fall, and a change in the mix.
COURSE = [(60, 1.0), (90, 1.5), (1, 1.0), (30, 1.0), (120, 0.5), (80, [2.2, 0.2, 0.6])]
SHAPES = [(1, 1, 1), (2, 3, 3), (2, 2, 4)]  # G, p, q


@pytest.mark.parametrize("phi", DISPERSIONS)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_evidence_follows_the_documented_rule(phi, shape):
    watch, peak = Watch(0, *shape, phi), 0
    for steps, change in 2 * COURSE:
        chunks = watch.draw(steps, np.resize(change, shape[1]))
        largest = watch.run(chunks)
        expected = np.array([watch.documented(g, chunk) for g, chunk in enumerate(chunks)])
        assert_same_evidence(watch.evidence, expected)
        assert largest == watch.evidence.max()
        peak = np.maximum(peak, watch.evidence.max(axis=(0, 1, 3)))
    assert (peak > 100).all()  # on both sides


@pytest.mark.parametrize("phi", [1.0, 3.0, 1e6])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_evidence_is_never_above_the_exact_value(phi, shape):
    watch, factors, peak = Watch(1, *shape, phi), [], 0
    for steps, change in COURSE:
        chunks = watch.draw(steps, np.resize(change, shape[1]))
        peak = max(peak, watch.run(chunks))
        factors.append([watch.exact_factor(g, chunk) for g, chunk in enumerate(chunks)])
        assert (watch.evidence <= np.exp(naive.change_evidence(factors)) * (1 + 1e-7)).all()
    assert peak > 100


@pytest.mark.parametrize("phi", [1.0, 3.0, 1e6])
def test_with_as_many_policies_as_coefficients_a_small_bet_loses_almost_nothing(phi):
    watch = Watch(2, 1, 3, 3, phi)
    (chunk,) = watch.draw(256, np.array([3, 0.2, 1]))
    watch.run([chunk])
    found, exact = watch.evidence[0, ..., 0], np.exp(watch.exact_factor(0, chunk)[..., 0]) / 2
    assert found[exact > 0.5].size >= 2
    assert_allclose(found[exact > 0.5], exact[exact > 0.5], rtol=1e-4)


def test_a_location_that_is_not_armed_waits_and_disturbs_no_other():
    watch = Watch(3, 3, 2, 3, 2.0)
    for armed in ([0, 0, 0], [0, 1, 0], [0, 1, 1], [1, 1, 1]):
        watch.reference.armed[:] = armed
        chunks = watch.draw(100, 1.5)
        assert watch.run(chunks) == watch.evidence.max()
        for g, chunk in enumerate(chunks):
            expected = watch.documented(g, chunk) if armed[g] else np.zeros((3, 2, 4))
            assert_same_evidence(watch.evidence[g], expected)
    assert watch.evidence.any(axis=(1, 2, 3)).all()


@pytest.mark.parametrize(("sign", "side"), [(-1, 0), (1, 1)])
def test_one_outlier_in_z_drops_the_large_bets_of_one_side(sign, side):
    watch = Watch(4, 1, 1, 1, 1.0)
    watch.evidence[:] = 1e3
    (chunk,) = watch.draw(20)
    chunk.z[0, 5], chunk.y[5] = sign * 10, 0  # ψ(γz) is undefined from γ = 0.1 on
    watch.run([chunk])
    assert (watch.evidence[0, 0, side] > 0).tolist() == [True, True, False, False]
    assert (watch.evidence[0, 0, 1 - side] > 0).all()


@pytest.mark.parametrize(("times", "kept"), [(8.99, False), (9.01, True)])
def test_a_chunk_that_wins_nothing_drops_evidence_up_to_nine_starting_weights(times, kept):
    watch = Watch(5, 1, 1, 1, 1.0)
    watch.numbers[:], watch.evidence[:] = 3, times / 20
    largest = watch.run(watch.draw(0))
    assert_allclose(watch.evidence, kept * (times + 1) / 20)
    assert largest == watch.evidence.max()


def test_a_huge_factor_is_capped_and_a_tiny_one_is_zero():
    watch = Watch(6, 1, 1, 1, 1.0)
    watch.evidence[:] = 99.5
    (chunk,) = watch.draw(256, 12.0)
    largest, exact = watch.run([chunk]), watch.exact_factor(0, chunk)
    huge, tiny = exact > 400, (exact < -300) & (exact > -700)  # exp itself gives 0 below −745
    assert huge.any()
    assert tiny.any()
    assert_allclose([largest, *watch.evidence[0][huge]], 100 * np.exp(300))
    assert not watch.evidence[0][tiny].any()


@pytest.mark.parametrize("burst", [1e4, 1e9, 1e15])
@pytest.mark.parametrize("bursts", [1, 2, 5])
def test_each_burst_adds_about_a_half_to_the_log_evidence_however_large(burst, bursts):
    watch = Watch(7, 1, 1, 1, 1.0)
    (chunk,), means = watch.draw(256), watch.locations[0].beta
    chunk.y[:bursts] += burst
    largest = watch.run([chunk], means)
    assert watch.exact_factor(0, chunk)[0, 0].min() > 100
    assert_allclose(np.log(2 * largest), bursts / 2, rtol=0.02)
    assert_same_evidence(watch.evidence[0], watch.documented(0, chunk, means))


@pytest.mark.parametrize("phi", [1.0, 3.0])
@pytest.mark.parametrize("shape", SHAPES[1:], ids=str)
def test_each_policy_has_its_own_cap_which_only_ever_lowers_a_factor(phi, shape):
    watch = Watch(8, *shape, phi)
    watch.evidence[:] = 99.5
    chunks = watch.draw(256, 1.5)
    for chunk in chunks:
        chunk.y[100] += 300 * phi
    watch.run(chunks)
    for g, (chunk, past) in enumerate(zip(chunks, watch.pasts, strict=True)):
        _, radius, own_phi, left_inverse, _ = (field[g] for field in watch.reference)
        scores = naive.score_bounds(chunk, past, radius, left_inverse)
        free = naive.log_factors(chunk, scores, own_phi, BETS, naive.penalty_bound)
        cap = naive.ceilings(chunk, past, left_inverse, squared_residuals(chunk.y))[:, None, None]
        assert (free > cap + 1).any()
        assert (np.isfinite(free) & (free < 0)).any()
        expected = np.where(free > -300, 100 * np.exp(np.minimum(free, cap)), 0)
        assert_same_evidence(watch.evidence[g], expected)


def test_a_lasting_shift_gets_past_the_cap_in_one_chunk():
    watch = Watch(9, 1, 1, 1, 1.0)
    assert watch.run(watch.draw(256, 2.0), watch.locations[0].beta) > 1e6
