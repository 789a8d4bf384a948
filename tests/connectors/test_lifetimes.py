"""Keys and locations that come and go, without a broker."""

import numpy as np
import pytest
from tests.support.streams import Fed, message, values

from gglm_connectors.checkpoints.format import Checkpoint
from gglm_connectors.errors import UsageError
from gglm_connectors.outputs.history import HistoryPoint
from gglm_connectors.outputs.page.report import Report
from gglm_connectors.streams.messages import RETIRE

GOOD = values(200)
MINUTE = 60_000


def steps(partition):
    return {name: stream.steps for name, stream in partition.streams.items()}


def events(partition):
    return [notice[:2] for notice in partition.notices]


def stamped(key, minutes, late=0):
    return [(key, GOOD[t], (t + 1000 - late) * MINUTE) for t in minutes]


def having(names, times):
    return [message(t, {name: (t * 7 + ord(name)) % 3 for name in names}) for t in times]


@pytest.mark.parametrize("limit", [1, 5, 100])
def test_keys_with_one_message_shut_no_stream_out(limit):
    junk = [(b"junk%d" % n, GOOD[0]) for n in range(1000)]
    mixed = [one for pair in zip(junk[800:], GOOD, strict=True) for one in pair]
    partition = Fed(max_streams=limit).feed(junk[:800] + mixed)
    assert steps(partition) == {"k": 200}
    assert len(partition.keys.pending) <= max(limit, 64)
    assert len(partition.reasons) + len(partition.keys.pending) == 1000


def test_the_oldest_key_gives_way_once_it_is_stale():
    partition = Fed(max_streams=5).feed([(b"%d" % n, GOOD[0]) for n in range(4000)])
    assert min(map(int, partition.keys.pending)) > 4000 - 50 * 64 - 64


def test_more_real_keys_than_room_do_not_push_each_other_out():
    log = [(b"%d" % n, value) for value in GOOD[:8] for n in range(300)]
    assert steps(Fed(max_streams=10).feed(log)) == {str(n): 8 for n in range(10)}


def test_a_silent_stream_expires_by_the_logs_times_and_frees_its_place():
    partition = Fed(expire_after=3600, max_streams=2)
    partition.feed([(b"once", GOOD[0], 1000 * MINUTE), *stamped(b"a", range(20))])
    partition.feed(stamped(b"b", range(80)))
    assert (steps(partition), partition.reasons) == ({"a": 20, "b": 80}, ["stray"])
    partition.feed(stamped(b"b", range(80, 95)) + stamped(b"c", range(95, 105)))
    assert (steps(partition), events(partition)) == ({"b": 95, "c": 10}, [("expired", "a")])


def test_a_few_wrong_timestamps_or_a_slow_clock_end_no_stream():
    pairs = zip(stamped(b"a", range(150)), stamped(b"slow", range(150), late=500), strict=True)
    log = [one for a, slow in pairs for one in (a, a, slow)]
    log[100:100] = [(b"x", b"?", 10**15)] * 2
    partition = Fed(expire_after=600).feed(log + stamped(b"a", range(150, 155), late=-9999)[:2])
    assert (steps(partition), events(partition)) == ({"a": 152, "slow": 150}, [])


def test_an_outage_of_the_whole_topic_ends_only_the_streams_that_do_not_return():
    keys = [b"%d" % n for n in range(30)]
    before = [one for t in range(10) for key in [b"gone", *keys] for one in stamped(key, [t])]
    after = [one for t in range(190, 200) for key in keys for one in stamped(key, [t])]
    partition = Fed(expire_after=600).feed(before + after)
    assert steps(partition) == {key.decode(): 20 for key in keys}


def test_when_the_option_is_new_every_stream_gets_the_full_span():
    partition = Fed(expire_after=3600)
    Checkpoint.of(Fed().feed(stamped(b"a", range(20)))).restore(partition)
    assert "a" in partition.feed(stamped(b"b", range(100, 160))).streams
    assert "a" not in partition.feed(stamped(b"b", range(160, 175))).streams


@pytest.mark.parametrize("key", [b"k", None])
def test_a_retired_stream_begins_again_and_others_go_on(key):
    partition = Fed(max_streams=2).feed(GOOD[:50], key).feed(GOOD[:50], b"other")
    partition.feed([(b"unknown", RETIRE), (key or b"default", b'{ "retire": true }\n')])
    assert (steps(partition), partition.reasons) == ({"other": 50}, [])
    partition.feed(having("xyz", range(30)), key)
    assert [s.locations for s in partition.streams.values()] == [("api", "db"), ("x", "y", "z")]


@pytest.mark.parametrize("value", [None, b'{"retire": false}', b'{"retire": true, "t": 50}'])
def test_nothing_else_retires_a_stream(value):
    partition = Fed().feed([*GOOD[:50], value])
    assert (steps(partition), len(partition.reasons)) == ({"k": 50}, 1)


def test_a_retired_stream_does_not_come_back_from_its_seed():
    seed = Fed().feed(GOOD[:100]).saved_streams()["k"]
    seed.replayed_until = 100
    partition = Fed(seeds=lambda name, refuse: seed.revive(name, partition.rules, refuse))
    assert steps(partition.feed(GOOD[100:110])) == {"k": 110}
    assert steps(partition.feed([RETIRE, *GOOD[110:130]])) == {"k": 20}


def test_by_default_a_new_location_is_rejected():
    partition = Fed().feed(having("ab", range(50)) + having("abc", range(50, 80)))
    assert (steps(partition), partition.reasons) == ({"k": 50}, ["unknown_location"] * 30)


def test_an_ignored_location_leaves_no_trace_but_its_name():
    partition = Fed(on_new_location="ignore")
    partition.feed(having("ab", range(50)) + having("cba", range(50, 80)) + having("ac", [80]))
    assert partition.saved_streams() == Fed().feed(having("ab", range(80))).saved_streams()
    assert partition.reasons == ["wrong_width"]  # its sender may mean zero
    assert "'c'" in partition.streams["k"].shortfall().sentences()[0]


def test_with_ignore_the_given_locations_are_picked_out():
    partition = Fed(steps={"locations": ("b", "a")}, on_new_location="ignore")
    stream = partition.feed(having("abc", range(30))).streams["k"]
    assert (stream.locations, stream.steps) == (("b", "a"), 30)
    with pytest.raises(UsageError, match="--locations"):
        Fed(steps={"locations": ("a",)}, on_new_location="restart")


@pytest.mark.parametrize(
    ("names", "why"), [("abc", "'c' came"), ("a", "'b' went"), ("ca", "'c' came and 'b' went")]
)
def test_a_restart_begins_with_the_first_step_that_has_the_new_locations(names, why):
    later = having(names, range(50, 120))
    partition = Fed(on_new_location="restart").feed(having("ab", range(50)) + later)
    assert partition.saved_streams()["k"].arrays == Fed().feed(later).saved_streams()["k"].arrays
    assert (partition.reasons, [n.detail for n in partition.notices]) == (
        [],
        [f"after 50 steps: {why}"],
    )
    # Neither form of the earlier steps counts again.
    assert steps(partition.feed(having("ab", range(50)) + having(names, range(50)))) == {"k": 70}


def test_a_passing_location_restarts_nothing_and_costs_no_step():
    log = having("ab", range(50)) + having("abc", range(50, 58)) + having("ab", range(58, 90))
    partition = Fed(on_new_location="restart").feed(log)
    assert partition.saved_streams() == Fed().feed(having("ab", range(90))).saved_streams()


def test_a_stream_that_may_not_grow_goes_on_and_names_the_location():
    partition = Fed(steps={"max_memory": 1}, on_new_location="restart")
    Checkpoint.of(Fed().feed(having("ab", range(50)))).restore(partition)
    stream = partition.feed(having("abc", range(50, 68))).streams["k"]
    assert (stream.steps, stream.shortfall().ignored) == (68, {"c"})


def test_where_absent_means_missing_new_series_are_ignored_by_default():
    log = having("ab", range(20)) + having("a", range(20, 25)) + having("abc", range(25, 50))
    found = Fed(sparse=True).feed(log).streams["k"].estimator.solve()
    assert (found.steps, dict(found.usable_steps)) == (50, {"a": 44, "b": 43})


def test_where_absent_means_missing_only_a_new_series_restarts():
    partition = Fed(sparse=True, on_new_location="restart")
    partition.feed(having("abd", range(20)) + having("a", range(20, 60)))
    assert (steps(partition), events(partition)) == ({"k": 60}, [])
    partition.feed(having("abc", range(60, 64)) + having("ac", range(64, 70)))
    assert (steps(partition), partition.streams["k"].locations) == ({"k": 10}, ("a", "b", "c"))


def test_a_location_that_stays_missing_is_named_until_it_returns():
    def sent(times, b):
        return [message(t, {"a": t % 2, "b": b(t)}) for t in times]

    partition = Fed().feed(sent(range(100), lambda t: None if t % 10 == 0 or t > 90 else 1))
    stream = partition.streams["k"]
    assert not stream.shortfall().missing
    partition.feed(sent(range(100, 140), lambda t: None))
    assert stream.shortfall().missing == {"b": 1}
    partition.feed(sent(range(140, 180), lambda t: t % 2 or None))
    assert stream.shortfall().missing == {"b": 0.5}
    partition.feed(sent(range(180, 220), lambda t: 1))
    assert (stream.shortfall().sentences(), stream.missing.bits.size) == ([], 0)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_batches_and_restarts_change_nothing_of_what_comes_and_goes(seed, sparse):
    random, log = np.random.default_rng(seed), []
    names, quiet_until = dict.fromkeys("pqr", "ab"), dict.fromkeys("pqr", 0)
    for t in range(250):
        for key in names:
            luck = random.random()
            if luck < 0.06:
                names[key] = str(random.choice(["ab", "abc", "bd"]))
            elif luck < 0.07:
                quiet_until[key] = t + 40
            if t >= quiet_until[key]:
                value = RETIRE if luck > 0.99 else having(names[key], [t])[0]
                log.append((key.encode(), value, (t + 1000 + random.integers(3).item()) * MINUTE))
        log += [(b"junk%d" % random.integers(10**6), GOOD[0], (t + 1000) * MINUTE) for _ in "abcd"]
    options = {"expire_after": 1200, "on_new_location": "restart", "max_streams": 4}
    whole, partition = Fed(sparse=sparse, **options).feed(log), Fed(sparse=sparse, **options)
    reasons, notices = [], []
    for end in [*np.sort(random.integers(1, len(log), 40)), len(log)]:
        saved = Checkpoint.of(partition.feed(log[partition.position.offset : end])).to_bytes()
        reasons, notices = reasons + partition.reasons, notices + partition.notices
        Checkpoint.from_bytes(saved, "memory").restore(partition := Fed(sparse=sparse, **options))
    assert saved == Checkpoint.of(whole).to_bytes()
    assert (reasons, notices) == (whole.reasons, whole.notices)
    assert {"expired", "retired", "restarted"} <= {notice.event for notice in notices}


def test_a_reports_charts_begin_again_with_the_stream():
    report, partition = Report(), Fed(on_new_location="restart")
    for names, times in ("ab", range(20)), ("abc", range(20, 40)), ("abc", range(40, 50)):
        estimator = partition.feed(having(names, times)).streams["k"].estimator
        report.add(HistoryPoint("k", estimator.solve(), None))
    points = report._traces["k"].points
    # Beside the totals, a point has the spectral radius.
    assert [(p.steps, len(p.intervals) - 1) for p in points] == [(20, 9), (30, 9)]
