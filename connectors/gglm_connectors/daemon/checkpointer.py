"""Brings partitions out of the store and back into it."""

import time
from dataclasses import dataclass
from logging import ERROR, INFO

from gglm_connectors.checkpoints.format import Checkpoint, SavedStream
from gglm_connectors.checkpoints.store import Store
from gglm_connectors.daemon.status import Status
from gglm_connectors.logs import log
from gglm_connectors.streams.messages import Refuse
from gglm_connectors.streams.partition import Partition, Position, Topic
from gglm_connectors.streams.stream import Rules, Stream


@dataclass
class OwnedPartition:
    partition: Partition
    saved: Position  # how far the store's checkpoint reaches
    saved_at: float
    save_duration: float = 0.0


class Checkpointer:
    """With no store, partitions begin empty and are never saved."""

    def __init__(self, store: Store | None, rules: Rules, status: Status) -> None:
        self._store, self._rules, self._status = store, rules, status
        self._seeds: dict[str, SavedStream] = {}

    def check(self, topic: str) -> None:
        """Refuse a store made with other options at the start, before any partition is assigned."""
        if store := self._store:
            for number in store.partitions():
                if checkpoint := store.load(number):
                    checkpoint.check(self._rules, topic, store.where(number))
                    if checkpoint.model is not None:
                        break
            self._load_seeds(store, topic)

    def open(
        self, number: int, topic: Topic, refuse: Refuse, held: OwnedPartition | None
    ) -> OwnedPartition:
        """The partition's newest state: `held`, which is in memory, unless the store is ahead."""
        store = self._store
        if held and (not store or held.partition.position >= (store.newest(number) or Position())):
            return held
        partition = Partition(topic, self._rules, refuse, self._seed)
        if store:
            self._load_seeds(store, topic.name)
            if checkpoint := store.load(number, repair=True):
                checkpoint.check(self._rules, topic.name, store.where(number))
                checkpoint.restore(partition)
        position = partition.position
        log(INFO, "partition opened", partition=number, offset=position.offset)
        return OwnedPartition(partition, position, time.time())

    def save(self, number: int, owned: OwnedPartition) -> bool:
        """Whether the store now holds all that was read. A failure leaves it as it was."""
        start = time.time()
        if self._store and owned.saved != owned.partition.position:
            try:
                self._store.save(number, Checkpoint.of(owned.partition))
            except OSError as error:
                self._status.checkpoint_failures += 1
                log(ERROR, "checkpoint failed", partition=number, why=str(error))
                return False
            owned.save_duration = time.time() - start
        owned.saved, owned.saved_at = owned.partition.position, start
        return True

    def _load_seeds(self, store: Store, topic: str) -> None:
        seeds = store.seeds()
        for seed in seeds:
            seed.check(self._rules, topic, store.where(None))
            # A seed is taken up in the middle of a batch, where the loop cannot stop cleanly.
            # So one that the engine refuses must fail now.
            for saved in seed.streams.values():
                saved.estimator()
        self._seeds = {name: saved for seed in seeds for name, saved in seed.streams.items()}

    def _seed(self, name: str, refuse: Refuse) -> Stream | None:
        saved = self._seeds.get(name)
        return saved.revive(name, self._rules, refuse) if saved else None
