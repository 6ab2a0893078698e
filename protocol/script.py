"""Lets a dialogue be written as a generator, top to bottom, and still be a Terminal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import TypeVar

T = TypeVar("T")

Steps = Generator[float, None, T]
"""Yields the time by which it wants to go on. It is resumed then, or sooner if input comes."""


_MOST_UNREAD = 1 << 16  # bytes, beside the latest read


class Script(ABC):
    def __init__(self) -> None:
        self.dtr = True
        self.finished = False
        self.now = 0.0
        self.carrier: bool | None = None  # None on a port without control lines
        self.input = bytearray()
        self.output = bytearray()
        self._steps = self.run()
        self._deadline = -math.inf

    @abstractmethod
    def run(self) -> Steps[None]: ...

    def receive(self, data: bytes, now: float) -> None:
        del self.input[:-_MOST_UNREAD]  # a script that is pausing reads nothing
        self.input += data

    def carrier_detect(self, present: bool, now: float) -> None:
        self.carrier = present

    def transmit(self, now: float) -> bytes:
        self.now = now
        try:
            self._deadline = next(self._steps)
        except StopIteration:
            self.finished, self._deadline = True, math.inf
        output = bytes(self.output)
        self.output.clear()
        return output

    def deadline(self) -> float:
        return self._deadline

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> Steps[None]:
        end = self.now + seconds
        while self.now < end and not until():
            yield end
