"""What must hold for any log: the order of steps, any split into polls, and any restart."""

import json
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from tests.support.snapshots import bits
from tests.support.streams import TOPIC

from gglm_connectors.checkpoints.format import Checkpoint
from gglm_connectors.options import parsers
from gglm_connectors.options.groups import InputOptions, MessageOptions, ModelOptions
from gglm_connectors.streams.estimator_factory import EstimatorFactory
from gglm_connectors.streams.messages import Rejected, StoredRecord
from gglm_connectors.streams.ordering import Sequencer
from gglm_connectors.streams.partition import Partition
from gglm_connectors.streams.stream import Rules


def sequenced(steps, window):
    """The steps taken with their messages' numbers, and each other message's reason."""
    taken, refused = [], []
    order = Sequencer(
        0,
        window,
        take=lambda step, row: taken.append((step, *row)),
        refuse=lambda record, why: refused.append((record.offset, why.reason)),
    )
    for number, step in enumerate(steps):
        try:
            order.offer(step, [number], StoredRecord(number, None, None))
        except Rejected as why:
            refused.append((number, why.reason))
    order.finish()
    return taken, sorted(refused)


class PlainOrder:
    """The rules of docs/messages.md, worked out each time from the whole history."""

    def __init__(self, steps, window):
        self.window, self.taken, self.refused, self.held = window, [], [], {}
        for number, step in enumerate(steps):
            self.arrive(step, number)
        while self.held:
            self.give_up()

    @property
    def due(self):
        return max((step + 1 for step, _ in self.taken), default=0)

    def arrive(self, step, number):
        since = sum(taken >= step for taken, _ in self.taken)
        if step in self.held or (step < self.due and since == self.due - step):
            self.refused.append((number, "duplicate"))
        elif step < self.due:
            self.refused.append((number, "late"))
        else:
            self.held[step] = number
            self.take_from(self.due)
            while len(self.held) > self.window and (
                min(self.held) <= self.due + 1000 or len(self.held) > 8
            ):
                self.give_up()

    def give_up(self):
        first = min(self.held)
        if first <= self.due + 1000 or any(first < step <= first + 1000 for step in self.held):
            self.take_from(first)
        else:
            self.refused.append((self.held.pop(first), "stray"))

    def take_from(self, step):
        while step in self.held:
            self.taken.append((step, self.held.pop(step)))
            step += 1
        for step, number in list(self.held.items()):
            if sum(other > number for _, other in self.taken) > self.window:
                self.refused.append((self.held.pop(step), "stray"))


# Small steps collide and overtake each other. The others lie around the limit of a long jump.
any_step = st.integers(-1, 15) | st.integers(998, 1016) | st.integers(1, 9).map(lambda k: 5000 * k)


@settings(max_examples=400)
@given(
    st.lists(st.integers(0, 12), max_size=30) | st.lists(any_step, min_size=10), st.integers(1, 5)
)
@example([1000], 1)
@example([1001], 1)
@example([*range(5000, 5008), 0], 3)
@example([*range(5000, 5009), 0], 3)
def test_any_order_of_messages_follows_the_documented_rules(steps, window):
    taken, refused = sequenced(steps, window)
    plain = PlainOrder(steps, window)
    assert (taken, refused) == (plain.taken, sorted(plain.refused))
    assert all(first < second for (first, _), (second, _) in pairwise(taken))
    numbers = [number for _, number in taken] + [number for number, _ in refused]
    assert sorted(numbers) == list(range(len(steps)))


class Case(NamedTuple):
    rules: Rules
    log: list[StoredRecord]


@st.composite
def models(draw, kind, names):
    """Any options: of the paper's methods, or of the efficient one with or without a graph."""
    family = draw(st.sampled_from(["poisson", "poisson", "bernoulli", "categorical"]))
    target = f"{names[0]}=1" if family == "categorical" else names[0]
    options = {
        "family": family,
        "states": ("0", "1", "2") if family == "categorical" else None,
        "method": draw(st.sampled_from(["advanced", "basic"])) if kind == "paper" else "efficient",
        "memory": draw(st.integers(0, 2)),
        "weights": draw(st.sampled_from([None, "unit", "variance"])),
        "horizon": draw(st.sampled_from([None, 500])),
        "dispersion": draw(st.sampled_from(["auto", 1])),
        "contrasts": draw(st.sampled_from([None, {"base": [{"target": target}]}])),
    }
    if kind == "paper":
        limits = {"max_baseline": 9, "max_branching": 1} if family == "poisson" else {}
        return EstimatorFactory(ModelOptions(**options, **limits), edges=None)
    options |= {
        "signed": draw(st.booleans()),
        "on_change": draw(st.sampled_from(["alarm", "restart"])),
        "season": draw(st.sampled_from([None, parsers.seasons("12:3")])),
        "covariates": draw(st.sampled_from([None, ("heat",)])),
    }
    if draw(st.booleans()):
        options |= {"memory": 1, "lags": ((1, 1), (2, 3))}
    if kind == "dense":
        return EstimatorFactory(ModelOptions(**options), edges=None)
    # Only the first location has no neighbour, so the locations fall into at least two groups.
    edge = st.tuples(st.sampled_from(names), st.sampled_from(names[1:]))
    return EstimatorFactory(ModelOptions(**options), [*pairwise(names), *draw(st.lists(edge))])


def spoiled_log(names, most, length, timed, seed):
    """Two keys' messages with gaps, repeats, swaps, strays, missing counts and broken JSON."""
    random, pairs = np.random.default_rng(seed), []
    for step in range(length):
        rates = np.full(len(names), 1 + 6 * (step > 0.7 * length))  # a change to detect
        for key in [b"a", b"b"] if step % 4 == 0 else [b"a"]:
            t = (step if key == b"a" else step // 4) + 10**6 * (random.random() < 0.01)
            drawn = np.minimum(random.poisson(rates), most).tolist()
            counts = [None if random.random() < 0.01 else count for count in drawn]
            body = {
                "t": 1_700_000_000 + 60 * t if timed else t,
                # The first messages name the locations. Later ones may be lists, for the fast path.
                "counts": counts if step > 60 else dict(zip(names, counts, strict=True)),
                "covariates": {"heat": step % 5},
            }
            value = b"{" if random.random() < 0.02 else json.dumps(body).encode()
            pairs += [(key, value)] * random.choice(3, p=[0.04, 0.92, 0.04])
    late = np.arange(len(pairs)) + 6 * (random.random(len(pairs)) < 0.05)
    return [StoredRecord(n, *pairs[i]) for n, i in enumerate(np.argsort(late, kind="stable"))]


@st.composite
def cases(draw, kind):
    names = [f"n{k}" for k in range(draw(st.integers(2 if kind == "graph" else 1, 4)))]
    factory, timed = draw(models(kind, names)), draw(st.booleans())
    zone = draw(st.sampled_from([None, "Europe/Berlin"]))
    messages = MessageOptions(reorder_window=draw(st.integers(1, 6)))
    most = len(factory.states) - 1 if factory.states else 100
    log = spoiled_log(names, most, draw(st.integers(70, 700)), timed, draw(st.integers(0, 999)))
    return Case(Rules(factory, InputOptions(timezone=zone), messages), log)


def new_partition(case, refused):
    return Partition(TOPIC, case.rules, lambda r, why: refused.append((r.offset, why.reason)))


def undisturbed(case):
    """The partition that took the whole log in one poll, and what it refused."""
    partition = new_partition(case, refused := [])
    partition.consume(case.log)
    assert partition.streams["a"].steps > len(case.log) / 3, "the case must exercise the model"
    return partition, refused


each_kind = pytest.mark.parametrize("kind", ["paper", "dense", "graph"])


@each_kind
@settings(max_examples=15)
@given(data=st.data())
def test_any_split_of_a_log_into_polls_gives_the_same_state(kind, data):
    case = data.draw(cases(kind))
    cuts = data.draw(st.lists(st.integers(0, len(case.log)), min_size=1, max_size=20))
    partition = new_partition(case, refused := [])
    for start, end in pairwise([0, *sorted(cuts), len(case.log)]):
        # After a rebalance, a poll may begin with records that were delivered before.
        partition.consume(case.log[max(start - data.draw(st.integers(0, 3)), 0) : end])
        if data.draw(st.booleans()):  # a save hands the waiting rows to the estimators early
            Checkpoint.of(partition)
    whole, expected = undisturbed(case)
    assert Checkpoint.of(partition).to_bytes() == Checkpoint.of(whole).to_bytes()
    assert refused == expected


@each_kind
@settings(max_examples=20)
@given(data=st.data())
def test_resuming_from_a_checkpoint_at_any_point_changes_no_bit(kind, data):
    case = data.draw(cases(kind))
    # An early cut finds keys that are no streams yet, and a run of cuts finds held messages.
    early, late = data.draw(st.integers(0, 12)), data.draw(st.integers(12, len(case.log) - 20))
    partition = new_partition(case, refused := [])
    for cut in [early, *range(late, late + 20, 2)]:
        partition.consume(case.log[partition.position.offset : cut])
        saved = Checkpoint.from_bytes(Checkpoint.of(partition).to_bytes(), "memory")
        saved.check(case.rules, TOPIC.name, "memory")
        saved.restore(partition := new_partition(case, refused))
    partition.consume(case.log[partition.position.offset :])

    whole, expected = undisturbed(case)
    assert Checkpoint.of(partition).to_bytes() == Checkpoint.of(whole).to_bytes()
    assert refused == expected
    ours, theirs = (bits(one.streams["a"].estimator.solve()) for one in (partition, whole))
    assert ours == theirs
