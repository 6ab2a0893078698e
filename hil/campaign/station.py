"""A station of the simulation: the agent's own recorder and buffer, on a card that can fail."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from random import Random

import numpy as np
from numpy.typing import NDArray

from hil.campaign import harm
from hil.campaign.ledger import Era, Tape
from hil.network import Network
from hil.power.ledger import hashed
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from station_agent.decimation import Decimator
from station_agent.recorder import Recorder

_RING = Limit.parse("3 days")
_DERIVED = [Fraction(1, 10)]
_COMMIT_SECONDS = 10
_LONGEST_PACKET = 900
_LAST_SECONDS = 40  # before a power cut, which are recorded one by one
_COMMITS_PER_LAP = 4  # so that power cuts also fall where the rings are written
_AT_RISK = 86_400  # a sample that is older when it is harmed should have been fetched


class Station:
    """It samples once a second, and catches up with the network's time when that matters."""

    def __init__(self, network: Network, name: str, seed: int) -> None:
        def values(first: int, count: int) -> NDArray[np.int32]:
            return hashed(first, first + count, seed) % 200

        self.name, self.folder = name, network.folder / name
        self.tape = Tape(StreamId.parse(f"{name}..LHZ"), SECOND, values, [Era(0, network.epoch)])
        self.has_power = True
        self._network = network
        self._boot()

    def catch_up(self, but: int = 0, packet: int = _LONGEST_PACKET) -> None:
        tape, now = self.tape, int(self._network.seconds) - but
        while (first := tape.taken) < now:
            tape.taken = min(first + packet, now)
            if self.has_power:
                samples = tape.values(first, tape.taken - first)
                segment = Segment(tape.stream, tape.time_of(first), Fraction(1), samples)
                self._recorder.record(segment, tape.taken)
                self._recorder.tick(tape.taken)
            else:
                tape.powerless.add((first, tape.taken))

    def step_clock(self, seconds: int) -> None:
        self.catch_up()
        self.tape.step(self.tape.taken, seconds * SECOND)

    def damage(self, random: Random) -> bool:
        self.catch_up()
        if is_done := harm.damage(self.folder, random):
            self._put_at_risk()
        return is_done

    @contextmanager
    def full_disk(self, disks: harm.Disks) -> Iterator[None]:
        self.catch_up()
        with disks.full(self.folder):
            yield
            self.catch_up()
        self._put_at_risk()

    @contextmanager
    def power_cut(self, random: Random, *, is_disk_full: bool) -> Iterator[None]:
        tape = self.tape
        self.catch_up()
        self._network.seconds += _LAST_SECONDS
        with harm.power_cut(self.folder, random):
            self.catch_up(packet=1)
        durable = tape.taken - (_AT_RISK if is_disk_full else _COMMIT_SECONDS)
        tape.powerless.add((max(durable, 0), tape.taken))
        self.has_power = False
        yield
        self.catch_up()
        self.has_power = True
        self._boot()

    def open_buffer(self) -> Buffer:
        return Buffer(self.folder, self.name, lambda stream: _RING)

    def _boot(self) -> None:
        buffer = self.open_buffer()
        buffer.commits_per_lap = _COMMITS_PER_LAP
        self._recorder = Recorder(buffer, Decimator(buffer, _DERIVED), _COMMIT_SECONDS)
        self._network.seat(buffer)

    def _put_at_risk(self) -> None:
        self.tape.harmed.add((max(self.tape.taken - _AT_RISK, 0), self.tape.taken))
