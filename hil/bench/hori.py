"""The dial-up policy of Hori (1995), as a baseline. It is given our link and our codec."""

from collections import deque
from dataclasses import dataclass, field
from functools import partial

from centre_agent.dialup.call import Attempt, lines_to
from centre_agent.dialup.collector import Collector, PendingRequest
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.ledger import Ledger
from centre_agent.events.windows import Cut
from centre_agent.store.archive import Added
from hil.bench.swarm import Swarm
from protocol.chunk import Chunk
from protocol.messages import Fetch
from protocol.times import SECOND

_STACK = 20
_TICK, _PHASE = 600, 300  # seconds: at 5, 15, ... 55 minutes past
_TRIES, _PAUSE = 20, 60


class _WholeFiles(Ledger):
    """A transfer starts from nothing, and counts only if it is complete."""

    def __init__(self) -> None:
        self.chunks: list[Chunk] = []

    def completed(self, station: str, fetch: Fetch) -> Fetch:
        return fetch

    def enter(self, chunk: Chunk) -> Added:
        self.chunks.append(chunk)
        return Added(len(chunk))


@dataclass
class _Transfer:
    cut: Cut
    tries: int = 0
    not_before: float = 0.0


@dataclass
class Hori:
    """At each tick, unless it is still at work, it takes one event from a stack of twenty.

    That had one line. With more, the stations are shared out, and one that fails holds up no other.
    """

    swarm: Swarm
    ports: list[str]
    _stack: deque[list[Cut]] = field(default_factory=deque)
    _waiting: list[_Transfer] = field(default_factory=list)
    _busy: set[str] = field(default_factory=set)

    def run(self) -> None:
        network = self.swarm.network
        while self.swarm.bulletins or self._stack or self._waiting or self._busy:
            for hypocentre in self.swarm.news():
                if len(self._stack) < _STACK:
                    self._stack.append(self.swarm.cuts(hypocentre))
            is_idle = not (self._waiting or self._busy)
            if is_idle and self._stack and network.seconds % _TICK == _PHASE:
                self._waiting = [self._transfer(cut) for cut in self._stack.popleft()]
            for port in self.ports:
                ready = (t for t in self._waiting if t.not_before <= network.seconds)
                if port not in self._busy and (transfer := next(ready, None)):
                    self._call(transfer, port)
            network.advance()

    def _transfer(self, cut: Cut) -> _Transfer:
        return _Transfer(cut, not_before=(cut.window.end - self.swarm.network.epoch) / SECOND + 3)

    def _call(self, transfer: _Transfer, port: str) -> None:
        network, station = self.swarm.network, transfer.cut.station
        self._waiting.remove(transfer)
        self._busy.add(port)
        entry, files = Directory(network.home).find(station), _WholeFiles()
        collector = Collector(
            station, files, [PendingRequest(Fetch(transfer.cut.window))], clock=network.clock
        )
        (line,) = lines_to(network.home, entry, port)
        attempt = Attempt(network.home, entry, line, collector, network.nonces)
        network.place(station, port, attempt, partial(self._ended, transfer, port, files))

    def _ended(
        self, transfer: _Transfer, port: str, files: _WholeFiles, failure: Exception | None
    ) -> None:
        self._busy.remove(port)
        transfer.tries += 1
        if not failure:
            self.swarm.scoreboard.add(part for chunk in files.chunks for part in chunk.decode())
        elif transfer.tries < _TRIES:
            transfer.not_before = self.swarm.network.seconds + _PAUSE
            self._waiting.insert(0, transfer)
