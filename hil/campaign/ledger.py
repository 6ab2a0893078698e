"""What the digitizers produced, and the audit of the archive against it.

ObsPy reads the archive. The station's own code is asked only what its buffer still holds, and
every sample that it does not hold needs an excuse.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import LIMIT, SECOND
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.stock import Stock

Run = tuple[int, NDArray[np.int32]]  # a time, and the samples from then on


class Count(StrEnum):
    PRODUCED = "Samples produced"
    ARCHIVED = "Archived once"
    POWERLESS = "Never durable: no power, or unplugged"
    DESTROYED = "Destroyed at the station before a call"
    DERIVED = "Derived and health samples archived once"
    LOST = "Held by a station, and not archived"
    VANISHED = "Missing with no excuse"
    REPEATED = "Archived more than once"
    WRONG = "Wrong samples"


FAULTS = (Count.LOST, Count.VANISHED, Count.REPEATED, Count.WRONG)


class Era(NamedTuple):
    """A stretch between steps of the clock."""

    first: int  # the number of its first sample
    start: int  # and the time that it was given


class Tally(NamedTuple):
    """Each array has a place for every sample that was produced."""

    found: NDArray[np.int16]
    twins: NDArray[np.int16]  # samples of the same time and value, which nothing can tell apart
    present: NDArray[np.int16]  # samples at its time, of any value
    strangers: int  # found, and never produced


@dataclass
class Tape:
    """One stream. Its samples are numbered from when the digitizer was switched on."""

    stream: StreamId
    period: int
    values: Callable[[int, int], NDArray[np.int32]]  # of the first number and a count
    eras: list[Era]
    taken: int = 0
    owed: int = 0  # how many are audited; the rest came too late for that
    powerless: SpanSet = field(default_factory=SpanSet)  # numbers that a power cut may cost
    harmed: SpanSet = field(default_factory=SpanSet)  # and those that damage or a full disk may

    @property
    def offset(self) -> int:
        """Seconds by which the steps have put the clock ahead."""
        return (self.time_of(self.taken) - self.eras[0].start - self.taken * self.period) // SECOND

    def time_of(self, number: int) -> int:
        era = max(era for era in self.eras if era.first <= number)
        return era.start + (number - era.first) * self.period

    def step(self, at: int, by: int) -> None:
        era = Era(at, self.time_of(at) + by)
        self.eras = [other for other in self.eras if other.first < at] + [era]

    def tally(self, runs: Iterable[Run]) -> Tally:
        found, twins, present = np.zeros((3, self.taken), np.int16)
        strangers = 0
        for start, samples in runs:
            meanings = np.zeros(len(samples), np.int16)
            matches = []
            for first, place in self._sharing(start, len(samples)):
                same = samples[place] == self.values(first, place.stop - place.start)
                meanings[place] += same
                present[first : first + len(same)] += 1
                matches.append((np.flatnonzero(same) + first, np.flatnonzero(same) + place.start))
            for numbers, places in matches:
                found[numbers] += 1
                twins[numbers] = meanings[places]
            strangers += int(np.count_nonzero(meanings == 0))
        return Tally(found, twins, present, strangers)

    def during(self, times: SpanSet) -> NDArray[np.bool_]:
        mask = np.zeros(self.taken, bool)
        for start, end in times:
            for first, place in self._sharing(start, round((end - start) / self.period)):
                mask[first : first + place.stop - place.start] = True
        return mask

    def among(self, numbers: SpanSet) -> NDArray[np.bool_]:
        mask = np.zeros(self.taken, bool)
        for first, stop in numbers:
            mask[first:stop] = True
        return mask

    def _sharing(self, start: int, count: int) -> Iterator[tuple[int, slice]]:
        """For each era with samples at a run's times: the first one, and their place in the run."""
        stops = [*(era.first for era in self.eras[1:]), self.taken]
        for era, stop in zip(self.eras, stops, strict=True):
            shift = round((start - era.start) / self.period)
            is_in_step = abs(start - era.start - shift * self.period) < self.period / 100
            low, high = max(-shift, 0), min(count, min(stop, self.taken) - era.first - shift)
            if is_in_step and low < high:
                yield era.first + shift + low, slice(low, high)


@dataclass
class Audit:
    archive: Path
    counts: Counter[Count] = field(default_factory=Counter)
    findings: list[str] = field(default_factory=list)

    def station(self, buffer: Buffer, tapes: list[Tape]) -> None:
        stocks = {stock.stream: stock for stock in buffer.stocks}
        for tape in tapes:
            self._recorded(tape, stocks.pop(tape.stream, None))
        for stock in stocks.values():
            self._derived(stock, tapes[0].time_of(tapes[0].owed))

    def _recorded(self, tape: Tape, stock: Stock | None) -> None:
        kept, held = tape.tally(self._archived(tape.stream)), tape.tally(_held(stock))
        absent, powerless = (kept.found == 0) & (held.found == 0), tape.among(tape.powerless)
        gone = tape.during(stock.gone() if stock else SpanSet())
        destroyed = gone & tape.among(tape.harmed) & ~powerless
        self.counts[Count.PRODUCED] += tape.owed
        self._note(Count.ARCHIVED, tape, (kept.found > 0) & (kept.found <= kept.twins))
        self._note(Count.REPEATED, tape, kept.found > kept.twins)
        self._note(Count.LOST, tape, (kept.found == 0) & (held.found > 0))
        self._note(Count.POWERLESS, tape, absent & powerless)
        self._note(Count.DESTROYED, tape, absent & destroyed)
        self._note(Count.VANISHED, tape, absent & ~powerless & ~destroyed)
        for place, strangers in (("archive", kept.strangers), ("buffer", held.strangers)):
            if strangers:
                self.counts[Count.WRONG] += strangers
                self.findings.append(f"{Count.WRONG}: {strangers} of {tape.stream} in the {place}")

    def _derived(self, stock: Stock, until: int) -> None:
        """No digitizer produced these, so the buffer is the ledger."""
        if not (runs := list(_held(stock, until))):
            return
        samples = np.concatenate([samples for _, samples in runs])
        firsts = accumulate((len(samples) for _, samples in runs), initial=0)
        eras = [Era(first, start) for first, (start, _) in zip(firsts, runs, strict=False)]
        period = int(SECOND / stock.rate)
        tape = Tape(stock.stream, period, lambda at, n: samples[at : at + n], eras)
        tape.taken = tape.owed = len(samples)
        kept, held = tape.tally(self._archived(stock.stream)), tape.tally(runs)
        # Of a time that came twice, the ring may have lost a sample that had the same value.
        has_lost_pass = tape.during(stock.repeated()) & (held.present == 1)
        most = kept.twins + (has_lost_pass & (kept.present == 2))
        self._note(Count.DERIVED, tape, (kept.found > 0) & (kept.found <= most))
        self._note(Count.REPEATED, tape, kept.found > most)
        self._note(Count.LOST, tape, kept.found == 0)

    def _note(self, count: Count, tape: Tape, which: NDArray[np.bool_]) -> None:
        numbers = np.flatnonzero(which[: tape.owed])
        self.counts[count] += len(numbers)
        if count in FAULTS and len(numbers):
            first, last = (obspy.UTCDateTime(ns=tape.time_of(int(n))) for n in numbers[[0, -1]])
            self.findings.append(f"{count}: {len(numbers)} of {tape.stream}, {first} to {last}")

    def _archived(self, stream: StreamId) -> Iterator[Run]:
        for path in sorted(self.archive.glob(f"*/*/*/*/{stream}.D.*")):
            if path.stat().st_size:
                for trace in obspy.read(path, "MSEED"):
                    yield trace.stats.starttime.ns, trace.data


def _held(stock: Stock | None, until: int = LIMIT) -> Iterator[Run]:
    if stock is None:
        return
    window = Span(-LIMIT, until)
    for fold in stock.held():
        for segment in stock.read(fold, SpanSet([window])):
            if len(part := segment.within(window)):
                yield part.start, part.samples
