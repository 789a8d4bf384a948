import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from benchmarks import widths
from tests.support.snapshots import bits, covers

import gglm
from gglm._sequences.efficient import EfficientPolicies
from gglm._sequences.paper import Epoch

TRUTH = np.array([[1.0, 0.3, 0.2], [0.5, 0.0, 0.4]])
LONG = gglm.Simulator(TRUTH).draw(64_000)
COUNTS = LONG[:3000]
CAPS = {"max_baseline": 1.1, "max_branching": 0.55}
METHODS = [
    {},
    {"dispersion": 1, "weights": "unit"},
    {"method": "basic", "weights": "variance", **CAPS},
    {"method": "advanced", **CAPS},
    {"method": "advanced", "horizon": 2000, **CAPS},
]
each_method = pytest.mark.parametrize("options", METHODS, ids=str)


def solved(counts, at=None, **options):
    estimator = gglm.Estimator([f"s{k}" for k in range(counts.shape[1])], **options)
    estimator.update(counts, at=at)
    snapshot = estimator.solve()
    for bounds in (snapshot.parameters, snapshot.totals, snapshot.branching):
        assert np.isfinite(bounds.estimate).all()
        assert (bounds.lower <= bounds.upper).all()
    return snapshot


@each_method
@pytest.mark.parametrize("seed", range(3))
def test_batching_and_solving_change_no_bit(options, seed):
    random = np.random.default_rng(seed)
    estimator = gglm.Estimator(["s0", "s1"], memory=2, **options)
    for batch in np.split(COUNTS, np.sort(random.integers(0, 3000, 60))):
        for part in batch if random.random() < 0.2 else [np.asfortranarray(batch)]:
            estimator.update(part)
        if random.random() < 0.2:
            estimator.solve()
    assert bits(estimator.solve()) == bits(solved(COUNTS, memory=2, **options))


@pytest.mark.parametrize("changed", [32, 33, 47, 700, 2999])
@pytest.mark.parametrize("options", [METHODS[0], METHODS[3]], ids=str)
def test_changing_the_future_moves_no_policy(options, changed, monkeypatch):
    seen = []

    def record(kind, method, to_steps):
        honest = getattr(kind, method)

        def recording(*arguments):
            result = honest(*arguments)
            seen[-1].extend(to_steps(result, *arguments))
            return result

        monkeypatch.setattr(kind, method, recording)

    def efficient_z(_, policy, weighed):
        clip = policy.clip[:, None, None]
        return np.moveaxis(np.clip(policy.directions @ weighed.weighted_x, -clip, clip), 2, 0)

    record(EfficientPolicies, "sums_over", efficient_z)
    record(Epoch, "policies", lambda result, *_: result[0].copy())
    for counts in (COUNTS, np.r_[COUNTS[:changed], COUNTS[changed:] + 5]):
        seen.append([])
        solved(counts, **options)
    known = max(changed + 1 - (len(COUNTS) - len(seen[0])), 0)
    assert np.array_equal(seen[0][:known], seen[1][:known])
    assert changed == 2999 or not np.array_equal(seen[0], seen[1])


@each_method
@pytest.mark.parametrize("rows", [0, 1, 2, 12])
def test_few_rows_are_warming_up_with_the_prior_as_bounds(options, rows):
    snapshot = solved(COUNTS[:rows], memory=8, **options)
    assert (snapshot.status, snapshot.steps) == ("warming_up", rows)
    assert snapshot.baseline("s0")[1:] == (0, options.get("max_baseline", np.inf))
    assert snapshot.branching_ratio("s1")[1:] == (0, options.get("max_branching", np.inf))


@each_method
def test_a_location_that_never_fires(options):
    snapshot = solved(np.c_[LONG, np.zeros(len(LONG))], **options)
    assert covers(snapshot.parameters, np.pad(TRUTH, (0, 1)))
    assert snapshot.baseline("s2").upper < 0.7
    assert snapshot.influence(target="s0", source="s0").lower > 0
    capped = "max_branching" in options
    assert snapshot.influence(target="s0", source="s2")[1:] == (
        0,
        pytest.approx(0.3, abs=0.25) if capped else np.inf,
    )
    assert snapshot.outcomes["s0"] == (gglm.Outcome.OK if capped else gglm.Outcome.UNBOUNDED)


@each_method
def test_nothing_but_zeros(options):
    assert covers(solved(np.zeros((600, 2)), **options).parameters, np.zeros(6))


@each_method
def test_duplicate_locations_admit_every_split_of_their_influence(options):
    snapshot = solved(LONG[:, [0, 1, 0]], **options)
    assert snapshot.status == "ok"
    for columns in ([0, 1, 2, 3], [0, 3, 2, 1]):
        assert covers(snapshot.parameters, np.pad(TRUTH, ((0, 0), (0, 1)))[[0, 1, 0]][:, columns])
    assert snapshot.branching_ratio("s0").lower > 0


@each_method
@pytest.mark.parametrize("baselines", [(5e8, 5e8), (5e8, 0.1)])
@pytest.mark.parametrize("skipped", [0, 100])
def test_counts_of_a_billion(options, baselines, skipped):
    truth = np.c_[baselines, [[0.3, 0.2], [0.0, 0.4]]]
    options = options | ({"max_baseline": 1e9} if "max_baseline" in options else {})
    snapshot = solved(gglm.Simulator(truth).draw(3000)[skipped:], **options)
    assert snapshot.status == "ok"
    assert covers(snapshot.parameters, truth)
    if skipped and "method" not in options:
        assert snapshot.influence(target="s0", source="s0").lower > 0.15


@each_method
@pytest.mark.parametrize("seed", range(10))
def test_wild_data_never_give_nan(options, seed):
    random = np.random.default_rng(seed)
    counts = np.floor(10 ** random.uniform(0, 9, (300, 3)) * (random.random((300, 3)) < seed / 9))
    counts[:, 2] = counts[0, 2] if seed % 2 else counts[:, 2]
    assert solved(counts, memory=2, **options).steps == 300


@each_method
def test_a_wrong_prior_is_rejected_and_then_ignored(options):
    truth = np.array([[1.0, 0.7, 0.0], [1.0, 0.0, 0.0]])
    caps = {"max_baseline": 1.5, "max_branching": 0.3}
    snapshot = solved(gglm.Simulator(truth).draw(10_000), **options | caps)
    assert snapshot.status == "rejected"
    assert dict(snapshot.outcomes) == {"s0": "rejected", "s1": "ok"}
    link = snapshot.influence(target="s0", source="s0")
    assert 0.3 < link.lower < link.estimate < link.upper


def test_a_negative_influence_is_rejected_and_shown():
    random = np.random.default_rng(0)
    source = random.integers(0, 2, 5001)
    snapshot = solved(np.c_[source[1:], random.poisson(3 - 2 * source[:-1])])
    assert snapshot.outcomes["s1"] == gglm.Outcome.REJECTED
    assert snapshot.influence(target="s1", source="s0").upper < -1.5


@each_method
def test_a_gap_is_not_read_as_zeros_or_as_no_time(options):
    # Every other pair of rows is missing, so half of the neighbouring rows are not lags.
    at = np.flatnonzero(np.arange(len(LONG)) % 4 < 2)
    snapshot = solved(LONG[at], at=at, **options)
    assert snapshot.steps == 32_000
    assert covers(snapshot.parameters, TRUTH)
    assert snapshot.influence(target="s1", source="s1").lower > 0.1


@each_method
def test_overdispersion_is_allowed_for_or_warned_of(options):
    snapshot = solved(gglm.Simulator(TRUTH, dispersion=4).draw(5000), **options)
    assert snapshot.guarantee == ("exact" if options else "approximate")
    assert bool(snapshot.warnings) == bool(options)
    assert snapshot.dispersion["s0"] == pytest.approx(4, rel=0.25)
    assert not solved(COUNTS, **options).warnings


def test_efficient_beats_advanced_at_the_papers_settings():
    ours, theirs, reach = widths.measure("B", seed=0)
    assert theirs / ours >= 2
    assert reach <= 5.3
    ours, theirs, _ = widths.measure("A", seed=0)
    assert theirs / ours >= 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": [[1, 2], [3, -1]]}, "row 1 has -1 for 'b'"),
        ({"counts": [1.5, 2]}, "1.5 for 'a'"),
        ({"counts": [1, np.inf]}, "inf for 'b'"),
        ({"counts": [1, 10**400]}, "array of numbers"),
        ({"counts": [1, 2, 3]}, r"shape \(2,\)"),
        ({"counts": ["1", "2"]}, "array of numbers"),
        ({"counts": [[1, 2], [3]]}, "array of numbers"),
        ({"counts": [1, 2], "at": 99}, "step 99 after 99"),
        ({"counts": [1, 2], "at": 100.5}, "whole step number"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(arguments, message):
    estimator = gglm.Estimator(["a", "b"])
    estimator.update(COUNTS[:100])
    before = bits(estimator.solve())
    with pytest.raises(ValueError, match=message):
        estimator.update(**arguments)
    assert bits(estimator.solve()) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": -1}, "memory must be from 0"),
        ({"memory": 1.5}, "memory must be a whole number"),
        ({"epsilon": 1}, "epsilon must be"),
        ({"epsilon": float("nan")}, "epsilon must be"),
        ({"dispersion": 0.5}, "dispersion must be"),
        ({"method": "fast"}, "one of efficient"),
        ({"method": "basic"}, "max_baseline is needed"),
        ({"method": "basic", "dispersion": 3, **CAPS}, "dispersion must be 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gglm.OptionError, match=message):
        gglm.Estimator(["a"], **options)


@pytest.mark.parametrize("locations", [[], "ab", ["a", "a"], [1, 2]])
def test_bad_locations_are_refused(locations):
    with pytest.raises(ValueError, match="locations must"):
        gglm.Estimator(locations)


def test_snapshots_and_copies_do_not_follow_the_estimator():
    estimator = gglm.Estimator(["a", "b"])
    estimator.update(COUNTS[:1000])
    snapshot, twin = estimator.solve(), estimator.copy()
    before = bits(snapshot)
    estimator.update(COUNTS[1000:])
    assert bits(snapshot) == bits(twin.solve()) == before
    with pytest.raises(ValueError, match="read-only"):
        snapshot.parameters.lower[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        snapshot.steps = 0


def test_the_engine_stands_alone():
    for module in Path(gglm.__file__).parent.rglob("*.py"):
        assert "gglm_connectors" not in module.read_text(), module
    script = (
        "import sys, gglm; e = gglm.Estimator(['a']); e.update([[1]] * 99); e.solve();"
        "print(*{'gglm_connectors', 'pyarrow', 'kafka'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
