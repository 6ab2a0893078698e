"""A station in virtual time: it records, loses power at some file operation, and restarts."""

import random
import tempfile
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from pathlib import Path

from hil.card import Card, Stopped
from hil.power.ledger import ERA, Account
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND, parse_time
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from station_agent.decimation import Decimator
from station_agent.recorder import Recorder

COMMIT_SECONDS = 10
CUTS_PER_LIFE = 25
_STATION = "XX.CUT"
_RATES = {"B": Fraction(20), "L": Fraction(1), "V": Fraction(1, 10), "U": Fraction(1, 100)}
_TICK = 0.25
_SLOWEST_SYNC = 0.1  # seconds
_LONGEST_PACKET = 600  # seconds, from a logger that catches up
# A run is stopped within this many operations of one kind, so that rare kinds get their share.
_TARGETS = {"recovery": 60, "journal": 24, "ring": 30, "index": 24, "folder": 30}
_TARGETS |= {"eviction": 4, "event": 12, "shutdown": 80}
_EVENTS_OWED = 4  # of at most 15 s each
_EVENT_LIMIT = Limit.parse("60 s")


@dataclass
class Outcome:
    cuts: Counter[str] = field(default_factory=Counter)  # by what the station was doing
    kills: int = 0
    worst_loss: float = 0  # seconds from the first sample lost to the cut
    faults: list[str] = field(default_factory=list)
    checked: Counter[str] = field(default_factory=Counter)  # samples, by channel


def run(seeds: Iterable[int], ignored_syncs: Collection[str] = ()) -> Outcome:
    """One life of `CUTS_PER_LIFE` cuts for each seed. A life ends at its first fault."""
    outcome = Outcome()
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            card = Card(Path(name), ignored_syncs)
            with card.inserted():
                _Life(card, seed, outcome).live()
    return outcome


class _Channel:
    """One channel of a digitizer. It counts true seconds, and stamps them by a clock that steps."""

    def __init__(self, name: str, rate: int, bands: str, eras: list[tuple[Span, int]]) -> None:
        self.base = Account(StreamId.parse(f"{_STATION}..{name}"), Fraction(rate))
        self.accounts, self._eras = [self.base], eras
        for band in bands:
            stream = StreamId.parse(f"{_STATION}..{band}{name[1:]}")
            self.accounts.append(Account(stream, _RATES[band], self.accounts[-1]))
        self.sent = 0  # up to this second
        self.packet_seconds = 1
        # Not yet judged: when a packet's first sample was taken, its first second, its positions.
        self.packets: list[tuple[float, int, Span]] = []

    def next_packet(self, seconds: int) -> tuple[int, Span]:
        first = self.sent
        era, (span, offset) = next((n, e) for n, e in enumerate(self._eras) if first < e[0].end)
        self.sent = min(first + seconds, span.end)
        start, end = ((s * SECOND + offset) // self.base.period for s in (first, self.sent))
        return first, Span(era * ERA + start, era * ERA + end)

    def second_at(self, position: int) -> int:
        era, index = divmod(position, ERA)
        return (index * self.base.period - self._eras[era][1]) // SECOND


class _Life:
    def __init__(self, card: Card, seed: int, outcome: Outcome) -> None:
        self._card, self._seed, self._outcome = card, seed, outcome
        self._rng = rng = random.Random(seed)
        # Every other station has a logger that sends again what the station missed. Half of
        # those are slow, and live through the hours without a gap that the slowest stream needs.
        self._is_backfilled, is_slow = seed % 2 == 0, seed % 4 == 0
        self._outages = (5, 2000) if is_slow else (1, 5, 30 if self._is_backfilled else 200)
        eras, start, offset = [], 0, parse_time("2026-01-01T00:00:00")
        for _ in range(rng.choice((0, 3, 8)) if seed % 8 else 0):
            end = start + rng.randint(30, 1200)
            eras.append((Span(start, end), offset))
            start = end
            offset += rng.choice((-2, -2, -60, -1000, 500)) * SECOND - SECOND // 20
        eras.append((Span(start, 10**9), offset))
        channels = [("BHZ", 20, "LVU")] if is_slow else [("HHZ", 100, "BLV"), ("BHN", 40, "LV")]
        self._channels = [_Channel(*channel, eras) for channel in channels]
        self._now = self._began = 0.0
        self._seconds = 0  # the size of the fast rings
        self._operations_left = 0
        self._target = self._doing = self._struck = ""

    def live(self) -> None:
        rng, outcome, cuts = self._rng, self._outcome, 0
        self._card.before = self._before
        while cuts < CUTS_PER_LIFE:
            self._seconds = rng.choice((100, 100, 300))
            is_killed = rng.random() < 0.15
            self._run_until_stopped()
            while is_killed:  # the page cache survives, and so does what it has not synced
                outcome.kills += 1
                self._restart(outage=1, is_backfilled=True)
                self._run_until_stopped()
                is_killed = rng.random() < 0.15
            self._card.cut(rng)
            cuts += 1
            outcome.cuts[self._struck] += 1
            if faults := self._judge():
                outcome.faults += [f"{fault} (seed {self._seed}, cut {cuts})" for fault in faults]
                return
            self._restart(rng.choice(self._outages), self._is_backfilled)

    def _open(self) -> Buffer:
        return Buffer(self._card.root / "buffer", _STATION, self._limit_for, _EVENT_LIMIT)

    def _limit_for(self, stream: StreamId) -> Limit:
        scale = {"L": 12, "V": 120, "U": 120}.get(stream.channel[0], 1)
        return Limit(self._seconds * scale * SECOND, in_bytes=False)

    def _before(self, operation: str, path: Path) -> None:
        if "sync" in operation:
            self._now += self._rng.uniform(0, _SLOWEST_SYNC)
        doing = self._doing or _purpose(operation, path)
        self._operations_left -= doing == self._target
        if self._operations_left < 0:
            self._struck = doing
            raise Stopped

    def _run_until_stopped(self) -> None:
        rng = self._rng
        self._target = rng.choice(list(_TARGETS))
        self._operations_left = rng.randrange(_TARGETS[self._target])
        self._doing, self._struck, self._began = "", "idle", self._now
        for channel in self._channels:
            channel.packet_seconds = rng.choice((1, 1, 2, 5))
        with self._card.process():
            buffer = self._open()
            buffer.commits_per_lap = rng.choice((2, 3, 8))
            recorder = Recorder(buffer, Decimator(buffer, list(_RATES.values())), COMMIT_SECONDS)
            end = self._now + rng.uniform(0, 40 if self._target == "shutdown" else 150)
            while self._now < end:
                self._deliver(recorder)
                # Recovery lasts until the first commit and the flush that follows it are over.
                self._doing = "recovery" * (self._now < self._began + COMMIT_SECONDS + 2)
                recorder.tick(self._now)
                if rng.random() < (0.05 if self._target == "event" else 0.005):
                    self._save_event(buffer, recorder)
                self._now += _TICK
            if self._target == "shutdown":
                self._deliver(recorder)
                self._doing = "shutdown"
                recorder.close()
                for channel in self._channels:
                    channel.base.kept |= SpanSet(span for _, _, span in channel.packets)
        self._owe(until=self._now - COMMIT_SECONDS)

    def _deliver(self, recorder: Recorder) -> None:
        for channel in self._channels:
            while channel.sent + channel.packet_seconds <= self._now:
                backlog = min(int(self._began) - channel.sent, _LONGEST_PACKET)
                second, span = channel.next_packet(max(backlog, channel.packet_seconds))
                # What was taken while the station was off counts from when it is on again.
                channel.packets.append((max(second, self._began), second, span))
                recorder.record(channel.base.segment(*span), self._now)

    def _owe(self, until: float) -> None:
        """Every sample taken before `until` must now be durable, even if it is still on its way."""
        for channel in self._channels:
            while max(channel.sent, self._began) < until:
                second, span = channel.next_packet(1)
                channel.packets.append((max(second, self._began), second, span))
            for taken, second, (start, end) in channel.packets:
                if taken < until:
                    count = int((until - second) * channel.base.rate) + 1
                    channel.base.kept.add((start, min(start + count, end)))

    def _save_event(self, buffer: Buffer, recorder: Recorder) -> None:
        channel = self._rng.choice(self._channels)
        recent = [span for taken, _, span in channel.packets[-3:] if taken >= self._began]
        if recent and (span := recent[-1]).length <= 15 * channel.base.rate:
            # Both passes over a time are saved, so the ring of events turns the faster.
            channel.base.events = channel.base.events[1 - _EVENTS_OWED :]
            self._doing = "event"
            window = channel.base.segment(*span).span
            recorder.save(partial(buffer.save_event, channel.base.stream, window))
            self._doing = ""
            channel.base.events.append(SpanSet([span]))

    def _judge(self) -> list[str]:
        stocks = {stock.stream: stock for stock in self._open().stocks}
        faults: list[str] = []
        for channel in self._channels:
            sent = SpanSet(span for _, _, span in channel.packets)
            for account in channel.accounts:
                limit = self._limit_for(account.stream).amount
                faults += account.judge(stocks.get(account.stream), sent, limit)
                held = account.kept - SpanSet([(0, account.floor)])
                self._outcome.checked[account.stream.channel] += held.length
            for taken, _, span in channel.packets:
                if channel.base.kept.gaps(span):
                    self._outcome.worst_loss = max(self._outcome.worst_loss, self._now - taken)
            channel.packets = []
        return faults

    def _restart(self, outage: int, is_backfilled: bool) -> None:
        """A logger resumes where the station says that it left off, or a packet earlier."""
        self._now += outage
        buffer = self._open()
        for channel in self._channels:
            last = buffer.ring(channel.base.stream).latest(1)
            reached = channel.base.positions(last[-1]).end if last else 0
            # After a kill, packets may be in the page cache only. Their time starts anew.
            channel.packets = [(self._now, *p[1:]) for p in channel.packets if p[2].end <= reached]
            resumed = max(channel.second_at(reached) - self._rng.choice((0, 3)), 0)
            channel.sent = resumed if is_backfilled else int(self._now)


def _purpose(operation: str, path: Path) -> str:
    if path.name == "journal":
        return "journal"
    if "index" in path.name:
        return "index"
    if path.suffix == ".ring":
        return "eviction" if operation == "unlink" else "ring"
    return "folder"
