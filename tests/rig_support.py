"""A terminal that the rig's tests work by hand."""

import math


class Console:
    def __init__(self, bench, socket, control_lines=True):
        self.bench, self.socket = bench, socket
        self.dtr, self.finished = True, False
        self.arrivals, self.carrier = [], []
        self._typed, self._screen = b"", bytearray()
        bench.plug(self, socket, control_lines)

    def receive(self, data, now):
        self._screen += data
        self.arrivals.append((now, data))

    def carrier_detect(self, present, now):
        self.carrier.append((now, present))

    def transmit(self, now):
        typed, self._typed = self._typed, b""
        return typed

    def deadline(self):
        return math.inf

    def type(self, data, wait=0.0):
        self._typed += data
        self.bench.run(seconds=wait)

    def take(self):
        screen, self._screen = bytes(self._screen), bytearray()
        return screen

    def ask(self, data, wait=0.0):
        """All that comes back within `wait` seconds."""
        self.take()
        self.type(data, wait)
        return self.take()

    def time_until(self, text):
        start = self.bench.now
        assert self.bench.run(lambda: text in self._screen, 300), self._screen
        return self.bench.now - start
