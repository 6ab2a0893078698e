"""Plays a WIN network to a centre in real time, and notes when each second comes out again."""

import selectors
import socket
import time
from collections import deque
from contextlib import ExitStack, closing, suppress
from itertools import pairwise, repeat

import numpy as np
from numpy.typing import NDArray

from centre_agent.relay.packets import KEEP_ALIVE
from hil.win import JST, Sender, WinNetwork
from native.win import Form, Indexer

_PER_SENDER = 3000  # channels
_TAIL = 2.0  # seconds of keep-alives, which show up a loss among the last packets


class Traffic:
    """Each second's packets are spread over the next. The tables are by second and channel."""

    def __init__(self, network: WinNetwork, seconds: int) -> None:
        self.network, self.seconds, self.first = network, seconds, 0
        self.receivers = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2)]
        for receiver in self.receivers:
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
            receiver.bind(("127.0.0.1", 0))
            receiver.setblocking(False)
        self.sent, *self.relayed = (np.full((seconds, network.channels), np.inf) for _ in range(3))
        self.packet_starts = np.zeros(self.sent.shape, bool)
        self._log: list[list[tuple[float, bytes]]] = [[], [], []]

    def close(self) -> None:
        for receiver in self.receivers:
            receiver.close()

    def play(self, port: int, faults: float, tail: float = _TAIL) -> None:
        numbers = np.arange(self.network.channels)
        shares = np.array_split(numbers, -(-len(numbers) // _PER_SENDER))
        with ExitStack() as stack, selectors.DefaultSelector() as selector:
            senders = [
                stack.enter_context(closing(Sender(("127.0.0.1", port), faults, n)))
                for n in range(len(shares))
            ]
            for sender in senders:
                selector.register(sender.socket, selectors.EVENT_READ, sender)
            for place, receiver in enumerate(self.receivers, 1):
                selector.register(receiver, selectors.EVENT_READ, place)
            self.first = int(time.time()) - 1
            began = time.monotonic()
            for second in range(self.seconds):
                queue = []
                for sender, share in zip(senders, shares, strict=True):
                    bodies = sender.bodies(self.network.second(self.first + second, share))
                    queue += [
                        (began + second + n / len(bodies), sender, body)
                        for n, body in enumerate(bodies)
                    ]
                self._run(selector, deque(sorted(queue, key=lambda item: item[0])))
                self._digest()
            times = time.monotonic() + np.arange(0, tail, 0.05)
            self._run(
                selector,
                deque((at, sender, KEEP_ALIVE) for at in times.tolist() for sender in senders),
            )
            self._digest()

    def latencies(self) -> NDArray[np.float64]:
        """For each packet, from when it first went out until both receivers had all of it."""
        worst = np.maximum(*self.relayed) - np.where(np.isfinite(self.sent), self.sent, 0)
        return np.asarray(np.maximum.reduceat(worst.ravel(), np.flatnonzero(self.packet_starts)))

    def _run(
        self, selector: selectors.BaseSelector, queue: deque[tuple[float, Sender, bytes]]
    ) -> None:
        while queue:
            for key, _ in selector.select(max(queue[0][0] - time.monotonic(), 0)):
                if isinstance(key.data, Sender):
                    self._log[0] += zip(repeat(time.monotonic()), key.data.serve())
                    continue
                with suppress(BlockingIOError):
                    while True:
                        packet = self.receivers[key.data - 1].recv(65_536)
                        self._log[key.data].append((time.monotonic(), packet))
            while queue and queue[0][0] <= (now := time.monotonic()):
                _, sender, body = queue.popleft()
                self._log[0] += zip(repeat(now), sender.send(body))

    def _digest(self) -> None:
        for log, times in zip(self._log, (self.sent, *self.relayed), strict=True):
            packets = [(when, packet) for when, packet in log if len(packet) > 3]
            log.clear()
            if not packets:
                continue
            data = b"".join(packet for _, packet in packets)
            ends = np.cumsum([len(packet) for _, packet in packets])
            indexer = Indexer(data, len(data) // 8 + 999)
            for start, end in pairwise([0, *ends.tolist()]):
                indexer.scan(Form.PACKET, start + 3, end)
            blocks = indexer.batch.blocks
            which = np.searchsorted(ends, blocks["offset"].astype(np.int64))
            cells = blocks["second"] - JST - self.first, blocks["number"]
            np.minimum.at(times, cells, np.array([when for when, _ in packets])[which])
            if times is self.sent:
                self.packet_starts[cells] |= np.diff(which, prepend=-1) > 0
