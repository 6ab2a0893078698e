"""A network of WIN channels, and a sender that puts it on a line with faults."""

import socket
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from centre_agent.relay.packets import KEEP_ALIVE, MARK, Numberer
from native import win
from native.win import Batch, Form

JST = 9 * 3600


@dataclass(frozen=True)
class WinNetwork:
    """Every channel plays the same recording in a loop, each from a place of its own."""

    ground: NDArray[np.int32]
    channels: int
    rate: int = 100

    def samples(self, numbers: Any, first: int, seconds: int = 1) -> NDArray[np.int32]:
        """A row for each channel. Seconds count from 1970, in UTC."""
        starts = (7919 * np.asarray(numbers) + first * self.rate) % len(self.ground)
        places = np.add.outer(starts, np.arange(seconds * self.rate))
        return np.asarray(self.ground.take(places, mode="wrap"))

    def second(self, second: int, numbers: Any = None) -> Batch:
        """Stamped in JST."""
        numbers = np.arange(self.channels) if numbers is None else numbers
        return Batch.encode(
            win.make_blocks(second + JST, numbers, self.rate), self.samples(numbers, second)
        )

    def table(self) -> str:
        return "".join(
            f"{n:04X} 1 0 S{n // 3:04} {'UNE'[n % 3]} 3 24 200 m/s 1 0.7 0 1e-7 "
            + "{:.5f} {:.5f} 0\n".format(*self.place(n // 3))
            for n in range(self.channels)
        )

    def place(self, station: int) -> tuple[float, float]:
        return 30 + station // 100 / 5, 130 + station % 100 / 5

    @staticmethod
    def stream(number: int) -> str:
        """By the table."""
        return f"XX.S{number // 3:04}..EH{'ZNE'[number % 3]}"


@dataclass
class Sender:
    """`faults` is the chance that a packet is lost, that it is overtaken, and that it doubles."""

    address: tuple[str, int]
    faults: float = 0.0
    seed: int = 0
    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self._numberer, self._random = Numberer(), Random(self.seed)
        self._delayed: deque[tuple[int, bytes]] = deque()

    def close(self) -> None:
        self.socket.close()

    @staticmethod
    def bodies(batch: Batch) -> list[bytes]:
        return [bytes([MARK]) + body for body in batch.frame(Form.PACKET, 1469)]

    def send(self, body: bytes = KEEP_ALIVE) -> list[bytes]:
        """Returns the packets that have really gone out."""
        return list(self._transmit(self._numberer.packet(body)))

    def serve(self) -> list[bytes]:
        """Answer the requests that have come. Likewise."""
        sent: list[bytes] = []
        with suppress(BlockingIOError):
            while request := self.socket.recv(99, socket.MSG_DONTWAIT):
                if not self._strikes("requests lost") and (
                    again := self._numberer.resend(request[0])
                ):
                    sent += self._transmit(again)
        return sent

    def _transmit(self, packet: bytes) -> Iterator[bytes]:
        self.counts["packets"] += 1
        due = [] if self._strikes("lost") else [packet] * (1 + self._strikes("doubled"))
        if due and self._strikes("overtaken"):
            self._delayed.append((self.counts["packets"] + self._random.randint(1, 10), due.pop()))
        while self._delayed and self._delayed[0][0] <= self.counts["packets"]:
            due.append(self._delayed.popleft()[1])
        for each in due:
            self.socket.sendto(each, self.address)
            yield each

    def _strikes(self, fault: str) -> bool:
        self.counts[fault] += (struck := self._random.random() < self.faults)
        return struck
