import hashlib
import logging
import resource
import signal
import subprocess
import sys
import threading
import urllib.request
import zlib

import msgspec
import pytest
from pyarrow import fs
from tests.support.processes import Process, free_port, get, wait_for
from tests.support.streams import TOPIC, Fed, message, rules, values

from gglm_connectors.checkpoints.format import Checkpoint, Damaged, SavedArray
from gglm_connectors.checkpoints.store import Store
from gglm_connectors.daemon.status import Status
from gglm_connectors.daemon.storing.opener import Opener
from gglm_connectors.errors import Failure, UsageError
from gglm_connectors.options.units import span

GOOD = values(100)


def at(offset, **model):
    return Checkpoint.of(Fed(model).feed(GOOD[:offset]))


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    address, log = f"127.0.0.1:{free_port()}", tmp_path_factory.mktemp("s3") / "log"
    with Process(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", address[10:]], log
    ) as server:
        server.address = address
        wait_for(lambda: get(f"http://{address}/")[0], "the S3 server")
        request = urllib.request.Request(f"http://{address}/bucket", method="PUT")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
        yield server


@pytest.fixture
def s3_place(s3, tmp_path, monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "test")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    return (
        f"s3://bucket/{tmp_path.name}?endpoint_override={s3.address}&scheme=http&region=us-east-1"
    )


@pytest.fixture(params=["folder", "uri", "s3"])
def store(request, tmp_path):
    if request.param == "s3":
        return Store(request.getfixturevalue("s3_place"))
    return Store(str(tmp_path / "state") if request.param == "folder" else tmp_path.as_uri())


def names(store):
    return store._files.names("partition-0")


def test_the_last_few_are_kept_and_the_newest_counts(store):
    assert (store.load(0), store.partitions()) == (None, [])
    for offset in (10, 20, 30, 40, 50):
        store.save(0, at(offset))
    assert (store.load(0), store.partitions(), len(names(store))) == (at(50), [0], 3)


def test_a_stale_member_cannot_set_the_state_back(store):
    store.save(0, at(90))
    for offset in (10, 20, 30, 40, 50):
        store.save(0, at(offset))
    assert store.load(0) == at(90)


def test_a_damaged_checkpoint_is_passed_over_with_a_warning(store, caplog):
    for offset in (10, 20):
        store.save(0, at(offset))
    store._files.write(f"partition-0/{names(store)[-1]}", at(20).to_bytes()[:-100])
    with caplog.at_level(logging.WARNING):
        assert store.load(0) == at(10)
    assert caplog.messages == ["checkpoint is damaged"]
    assert store.load(0, repair=True) == at(10)
    assert names(store)[-1].endswith(".damaged")


def test_if_all_are_damaged_nothing_starts_over(store):
    store.save(0, at(10))
    store._files.write(f"partition-0/{names(store)[0]}", b"")
    for _ in range(2):
        with pytest.raises(Failure, match=r"every checkpoint .* is damaged"):
            store.load(0, repair=True)


def test_a_reset_keeps_the_old_state_and_outranks_running_members(store):
    assert store.reset() is None
    store.save(0, at(10))
    attic = store.reset().removeprefix(store.place + "/")
    store.save(0, at(50))
    assert (store.load(0).streams, store.load(0).position) == ({}, (1, 0))
    store.load(0).check(rules({"memory": 4}), "another", "here")
    (kept,) = store._files.names(f"{attic}/partition-0")
    assert store._files.read(f"{attic}/partition-0/{kept}") == at(10).to_bytes()


def test_the_stored_document_keeps_its_keys_and_their_order():
    sent = [message(1_700_000_007 + 60 * t, [1, 2]) for t in [*range(10), 12]]
    partition = Fed({"memory": 2}, {"timezone": "Asia/Tokyo"}).feed([*sent, (b"new", sent[0])])
    data = Checkpoint.of(partition).to_bytes()
    assert data[:12] == b"GGLMCKPT\0\0\0\4"
    document = msgspec.msgpack.decode(data[12:-32])
    stream = document["streams"]["k"]
    assert msgspec.json.decode(stream["options"])["memory"] == 2
    # The arrays' names are the engine's to pin. Here only the form of one matters.
    counts = partition.streams["k"].estimator.state()["counts"]
    assert stream["arrays"]["counts"] == ["<f8", [10, 2], counts.tobytes()]
    stream |= {"options": "…", "arrays": "…"}
    first = 1_700_000_007 // 60
    expected = {
        "position": [0, 12],
        "topic": {"name": "counts", "id": "one", "partitions": 1},
        "model": {"memory": 2},
        "mark": [11, zlib.crc32(b"new" + sent[0])],
        "streams": {
            "k": {
                "locations": ["s0", "s1"],
                "options": "…",
                "arrays": "…",
                "grid": {
                    "unit": "microsecond",
                    "stride": 60_000_000,
                    "phase": 27_000_000,
                    "zone": "Asia/Tokyo",
                },
                "next": first + 10,
                "unbroken_from": first,
                "replayed_until": None,
                "held": [[[10, b"k", sent[10]], 0]],
                "gaps": {
                    "behind": [[-(2**59), first, first + 100]],
                    "ahead": [],
                    "skipped": 0,
                    "shift": 0,
                    "run": None,
                },
                "missing": [],
            }
        },
        "newcomers": {"new": [[11, b"new", sent[0]]]},
        "successions": {},
        "spent_seeds": {},
        "times": None,
    }
    assert repr(document) == repr(expected)  # unlike ==, this sees the order of keys


@pytest.mark.parametrize("as_seed", [False, True])
def test_a_state_that_the_engine_refuses_is_named_and_left_alone(tmp_path, gglm_cli, as_seed):
    store, checkpoint = Store(str(tmp_path)), at(10)
    checkpoint.streams["k"].arrays["waiting"] = SavedArray("<i8", (2,), bytes(16))
    if as_seed:
        store.save_seed("k", checkpoint)
    else:
        store.save(0, checkpoint)
    (file,) = tmp_path.glob("*/*")

    error = gglm_cli("inspect", tmp_path, expect=2)
    assert error.startswith(f"gglm: stream 'k' in {file} cannot be restored: ")
    assert "waiting" in error
    opener = Opener(store, rules(), Status(), refuse=print)
    opener.assign(TOPIC, [0])
    with pytest.raises(UsageError) as caught:
        wait_for(lambda: opener.step({}))
    assert error == f"gglm: {caught.value}\n"
    assert list(tmp_path.glob("*/*")) == [file]


def test_every_flipped_bit_is_seen():
    data = at(5).to_bytes()
    for place in [*range(16), *range(16, len(data), 37), len(data) - 1]:
        with pytest.raises(Damaged):
            Checkpoint.from_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :], "x")


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    store = Store(str(tmp_path))
    for offset in (10, 20):
        store.save(0, at(offset))
    body = b"GGLMCKPT\0\0\0\x63anything"
    newest = tmp_path / "partition-0" / names(store)[-1]
    newest.write_bytes(body + hashlib.sha256(body).digest())
    with pytest.raises(UsageError, match="has format 99"):
        store.load(0, repair=True)
    assert newest.exists()


@pytest.mark.parametrize(
    ("changed", "topic", "message"),
    [
        (rules({"memory": 3}), "counts", "--memory was 2 and is now 3"),
        (
            rules({"memory": 2, "epsilon": 0.1}),
            "counts",
            "--epsilon was the default and is now 0.1",
        ),
        (rules({"memory": 2}), "other", "--topic was 'counts' and is now 'other'"),
        (rules({"memory": 2}, {"step": span("1h")}), "counts", "--step was 1 step"),
        (rules({"memory": 2}, {"locations": ("x", "y")}), "counts", "--locations was"),
    ],
)
def test_another_set_up_is_refused_with_the_difference(changed, topic, message):
    at(10, memory=2).check(rules({"memory": 2}), "counts", "here")
    with pytest.raises(UsageError, match=message):
        at(10, memory=2).check(changed, topic, "here")


def test_a_write_that_runs_out_of_room_keeps_the_last_good_checkpoint(tmp_path):
    store = Store(str(tmp_path))
    store.save(0, at(10))
    script = (
        "import sys; from gglm_connectors.checkpoints.store import Store; s = Store(sys.argv[1]);"
        "c = s.load(0); c.position = c.position._replace(offset=99); s.save(0, c)"
    )
    done = subprocess.run(
        [sys.executable, "-B", "-c", script, tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
        capture_output=True,
        text=True,
    )
    assert "OSError" in done.stderr
    assert (store.load(0), len(names(store))) == (at(10), 1)


def test_drafts_left_by_a_crash_are_ignored_and_cleared(tmp_path):
    store = Store(str(tmp_path))
    store.save(0, at(10))
    (tmp_path / "partition-0" / f"000000-{15:020}.ckpt.abc.tmp").write_bytes(b"half")
    assert store.load(0) == at(10)
    store.save(0, at(20))
    assert len(names(store)) == 2


def test_a_password_in_the_uri_is_refused_unseen():
    with pytest.raises(UsageError, match="must not hold a password") as caught:
        Store("s3://key:hunter2@bucket/state?endpoint_override=127.0.0.1:1&region=us-east-1")
    assert "hunter2" not in str(caught.value)


def test_the_daemon_carries_on_from_s3(broker, daemon, s3_place, gglm_cli):
    topic = broker.topic()
    for part, read in ((GOOD[:60], 60), (GOOD[60:], 41)):
        broker.send(topic, [(b"k", value) for value in part])
        running = daemon(topic, state=s3_place)
        running.reach("gglm_messages_total", read)  # the second start rechecks one message
        assert running.stop() == 0
    assert Store(s3_place).load(0).streams == at(100).streams
    assert gglm_cli("inspect", s3_place, "--json")["steps"] == 100


def test_a_frozen_store_stops_neither_reading_nor_health_nor_an_exit(broker, daemon, s3, s3_place):
    topic = broker.topic()
    broker.send(topic, [(b"k", value) for value in GOOD[:30]])
    store, flags = Store(s3_place), ("--stuck-after", "8s")
    running = daemon(topic, *flags, state=s3_place)
    wait_for(lambda: store.newest(0) == (0, 30), "the first checkpoint")
    s3.process.send_signal(signal.SIGSTOP)
    try:
        starting = daemon(topic, *flags, "--group", f"{topic}-2", state=s3_place)
        broker.send(topic, [(b"k", value) for value in GOOD[30:60]])
        wait_for(lambda: running.values("gglm_checkpoint_age_seconds")[0] > 3, "a write to hang")
        broker.send(topic, [(b"k", value) for value in GOOD[60:]])
        running.reach("gglm_steps_total", 100)
        assert not running.values("gglm_checkpoint_failures_total")[0], "it waited for the store"
        wait_for(lambda: "store does not answer" in running.log.read_text())
        assert running.get("/healthz")[0] == 200
        assert running.stop() == 1
        assert "last checkpoint failed" in running.log.read_text()
        wait_for(lambda: "store does not answer" in starting.get("/readyz")[1])
        assert starting.get("/healthz")[0] == 200
    finally:
        s3.process.send_signal(signal.SIGCONT)
    wait_for(lambda: store.newest(0) == (0, 100), "the store's return")
    assert store.load(0).streams == at(100).streams


def test_a_store_that_cannot_be_reached_at_the_start_is_tried_again(s3_place, monkeypatch):
    Store(s3_place).save(0, at(10))
    answers = iter([OSError("cannot resolve the bucket's region"), None])

    class Flaky:
        def from_uri(uri, honest=fs.FileSystem.from_uri):
            if error := next(answers):
                raise error
            return honest(uri)

    monkeypatch.setattr(fs, "FileSystem", Flaky)
    opener = Opener(Store(s3_place), rules(), Status(), refuse=print)
    opener.check(TOPIC.name)
    opener.assign(TOPIC, [0])
    (owned,) = wait_for(lambda: opener.step({}))
    assert owned.partition.streams["k"].steps == 10


def test_a_rebalance_does_not_wait_for_the_store_with_a_partition_in_memory(tmp_path, monkeypatch):
    store, status, thaw = Store(str(tmp_path)), Status(), threading.Event()
    opener = Opener(store, rules(), status, refuse=print)
    opener.assign(TOPIC, [1])
    (owned,) = wait_for(lambda: opener.step({}))
    monkeypatch.setattr(store._files, "names", lambda folder: thaw.wait() and [])
    opener.assign(TOPIC, [0, 1])
    assert wait_for(lambda: opener.step({1: owned})) == [owned]
    assert (owned.unconfirmed, opener.unopened) == (True, [0])
    thaw.set()
    assert wait_for(lambda: opener.step({1: owned}))[0].number == 0


def test_rosters_give_the_furthest_copy_and_are_only_hints(store):
    store.save_roster(1, {"a": 5, "b": 9})
    store.save_roster(2, {"a": 7, "c": 1})
    store._files.write("rosters/partition-3.json", b'{"a": \xff')
    assert store.furthest({"a", "b", "d"}, outside=[0]) == {"a": 7, "b": 9}
    assert store.furthest({"a"}, outside=[2]) == {"a": 5}
    store.reset()
    assert store.furthest({"a"}, outside=[]) == {}
