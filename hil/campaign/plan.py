"""Which fault strikes where and when, and keeping to that timetable."""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from enum import StrEnum
from random import Random
from typing import NamedTuple


class Kind(StrEnum):
    STATION_POWER = "Power cuts at a station"
    CENTRE_POWER = "Power cuts at the centre"
    CUTS = "Spells of cut calls"
    NOISE = "Spells of line noise"
    STATION_MODEM = "Hung modems at a station"
    CENTRE_MODEM = "Hung modems at the centre"
    STEP = "Clock steps"
    STATION_DISK = "Full disks at a station"
    CENTRE_DISK = "Full disks at the centre"
    DAMAGE = "Damaged buffers"
    MAIL = "Mail outages"
    DATABASE = "Database outages"


class Fault(NamedTuple):
    at: int  # seconds from the start
    kind: Kind
    seconds: int  # that it lasts; or the size of a step
    choice: int  # settles the rest, such as the station

    def pick(self, names: Sequence[str]) -> str:
        return names[self.choice % len(names)]

    @property
    def step(self) -> int:
        """Two in three go backwards, which is the harder way."""
        return self.seconds * Random(self.choice).choice((-1, -1, 1))


def draw(seed: int, seconds: int, rounds: int, longest: int) -> list[Fault]:
    """Each round has one fault of every kind. They last up to `longest`, and so may overlap."""
    random, faults = Random(seed), []
    for number in range(rounds):
        for kind in Kind:
            at = round((number + random.random()) / rounds * seconds)
            length = max(round(longest * random.random() ** 2), 3)
            faults.append(Fault(at, kind, length, random.randrange(2**32)))
    return sorted(faults)


Strike = Callable[[Fault], AbstractContextManager[object] | None]
"""A fault lasts as long as its context. With none, there was nothing for it to strike."""


class Timetable:
    def __init__(self, faults: list[Fault], strike: Strike, clock: Callable[[], float]) -> None:
        self._waiting, self._strike, self._clock = faults[::-1], strike, clock
        self._lasting: list[tuple[int, Fault, ExitStack]] = []
        self.struck: Counter[Kind] = Counter()

    def keep(self) -> None:
        now = self._clock()
        while self._lasting and self._lasting[0][0] <= now:
            heapq.heappop(self._lasting)[2].close()
        while self._waiting and self._waiting[-1].at <= now:
            fault = self._waiting.pop()
            is_under_way = any(other.kind == fault.kind for _, other, _ in self._lasting)
            if not is_under_way and (context := self._strike(fault)):
                (stack := ExitStack()).enter_context(context)
                heapq.heappush(self._lasting, (round(self._clock()) + fault.seconds, fault, stack))
                self.struck[fault.kind] += 1

    def end(self) -> None:
        self._waiting.clear()
        while self._lasting:
            heapq.heappop(self._lasting)[2].close()
