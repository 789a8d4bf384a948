"""Does the state survive faults, bit for bit? The test suite runs short versions.

python -m benchmarks.faults [confluent-kafka]
"""

import random
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.support.broker import OwnBroker
from tests.support.processes import Daemon, wait_for
from tests.support.streams import spoiled, values

from gglm_connectors.checkpoints.store import Store

FLAGS = "--memory", 2, "--max-message-size", "64kB"


class Trial(ExitStack):
    """A topic that is fed in instalments, with bad messages and gaps, while members come and go."""

    def __init__(self, broker, folder, partitions, streams, instalments):
        super().__init__()
        self.broker, self.folder, self.partitions = broker, folder, partitions
        self.topic, self.sent, self.random = broker.topic(partitions), 0, random.Random(0)
        self.store = Store(str(folder / "state"))
        series = [
            spoiled(values(instalments * 6000 // streams, seed))[0] for seed in range(streams)
        ]
        log = [(b"s%d" % k, v) for row in zip(*series, strict=True) for k, v in enumerate(row)]
        log = [pair for pair in log if self.random.random() > 0.01]
        size = len(log) // instalments + 1
        self._instalments = (log[start : start + size] for start in range(0, len(log), size))

    def feed(self):
        instalment = next(self._instalments)
        self.broker.send(self.topic, instalment, compression_type="lz4")
        self.sent += len(instalment)

    def member(self, *flags, state="state"):
        place = self.broker, self.topic, self.folder / state, self.folder
        return self.enter_context(Daemon(*place, *FLAGS, *flags))

    def saved(self, store=None):
        newest = [(store or self.store).newest(number) for number in range(self.partitions)]
        return sum(position.offset for position in newest if position)

    def matches_an_undisturbed_run(self):
        wait_for(lambda: self.saved() == self.sent, "the members to catch up")
        calm = self.member("--group", f"{self.topic}-calm", state="calm")
        store = Store(str(self.folder / "calm"))
        wait_for(lambda: self.saved(store) == self.sent, "the undisturbed run")
        calm.kill()
        states = [[s.load(n) for n in range(self.partitions)] for s in (self.store, store)]
        assert sum(len(state.streams) for state in states[1]) > 0
        return [s.to_bytes() for s in states[0]] == [s.to_bytes() for s in states[1]]


def kills(broker, folder, count):
    """Returns the verdict, and how many kills left a checkpoint half written."""
    with Trial(broker, folder, 2, 10, count) as trial:
        drafts, torn = lambda: set((folder / "state").glob("*/*.tmp")), 0
        for index in range(count):
            trial.feed()
            before, old = trial.saved(), drafts()
            member = trial.member("--checkpoint-every", "5ms")
            if index % 2:
                wait_for(lambda: drafts() - old or trial.saved() == trial.sent, pause=0)  # noqa: B023
            else:
                wait_for(lambda: trial.saved() > before, pause=0.002)  # noqa: B023
                time.sleep(trial.random.uniform(0, 0.05))
            member.kill()
            torn += bool(drafts() - old)
        trial.member()
        return trial.matches_an_undisturbed_run(), torn


def broker_restarts(broker, folder, count):
    """The daemon starts while the broker is down, and sees it go down `count` − 1 more times."""
    with Trial(broker, folder, 2, 10, count + 1) as trial:
        member = None
        for _ in range(count):
            trial.feed()
            broker.server.stop()
            try:
                member = member or trial.member()
                wait_for(lambda: member.get("/readyz")[1] not in ("", "ok\n", "connecting\n"))  # noqa: B023
                assert (member.values("gglm_source_up"), member.get("/healthz")[0]) == ([0], 200)
            finally:
                broker.start()
            wait_for(lambda: member.get("/readyz")[0] == 200, "readiness")  # noqa: B023
        trial.feed()
        same = trial.matches_an_undisturbed_run()
        broker.server.stop()
        try:
            assert member.stop() == 0, "it must be able to stop without a broker"
        finally:
            broker.start()
        return same


def group_churn(broker, folder, rounds):
    """In each round one of 3 members is paused past its session, one is killed, and one leaves."""
    with Trial(broker, folder, 6, 60, 4 * rounds) as trial:
        members = [trial.member() for _ in range(3)]

        def share(group):
            def even():
                counts = [len(member.values("gglm_partition_offset")) for member in group]
                return counts == [6 // len(group)] * len(group)

            wait_for(even, "a rebalance", pause=0.5)

        for _ in range(rounds):
            share(members)
            trial.random.shuffle(members)
            trial.feed()
            members[0].process.send_signal(signal.SIGSTOP)
            trial.feed()
            share(members[1:])
            wait_for(lambda: trial.saved() == trial.sent, "the others to take over")
            members[0].process.send_signal(signal.SIGCONT)
            share(members)
            assert trial.saved() == trial.sent, "the paused member set the state back"
            trial.feed()
            members[1].kill()
            trial.feed()
            assert members[2].stop() == 0
            members[1:] = trial.member(), trial.member()
        return trial.matches_an_undisturbed_run()


def main():
    Daemon.client = sys.argv[1] if sys.argv[1:] else Daemon.client
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(tempfile.mkdtemp(dir=root)) for _ in range(4)]
        broker = OwnBroker(folders[0])
        try:
            same, torn = kills(broker, folders[1], 50)
            print(f"50 kills, {torn} of them inside a write: same bits {same}", flush=True)
            print(
                f"5 broker restarts: same bits {broker_restarts(broker, folders[2], 5)}", flush=True
            )
            print(f"10 rounds of churn: same bits {group_churn(broker, folders[3], 10)}")
        finally:
            broker.server.kill()


if __name__ == "__main__":
    main()
