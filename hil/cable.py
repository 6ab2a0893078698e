"""A direct cable, or a pair of radios: a line with no dialling."""

from hil.line import Circuit, Counters, LineSettings


class Cable:
    """Two ends that show carrier, except for `outage_seconds` after each cut."""

    def __init__(self, settings: LineSettings, now: float) -> None:
        self.ends = (CableEnd(self, 0), CableEnd(self, 1))
        self.circuit = Circuit(settings, 0, now)
        self.up = True
        self.changes_at = self.circuit.fails_at
        self._cuts = 0
        self._earlier = Counters()

    @property
    def counters(self) -> Counters:
        """The sum of both directions, since the start."""
        return self._earlier + self.circuit.counters

    def advance(self, now: float) -> None:
        while self.changes_at <= now:
            settings = self.circuit.settings
            if self.up:
                self.circuit.cut(self.changes_at)
                self._cuts += 1
                self.changes_at += settings.outage_seconds
            else:
                self._earlier = self.counters
                self.circuit = Circuit(settings, self._cuts, self.changes_at)
                self.changes_at = self.circuit.fails_at
            self.up = not self.up


class CableEnd:
    """A `Socket`."""

    def __init__(self, cable: Cable, side: int) -> None:
        self.cable = cable
        self._side = side

    @property
    def carrier(self) -> bool:
        return self.cable.up

    def set_dtr(self, level: bool, now: float) -> None:
        """A cable has no use for DTR."""

    def room(self, now: float) -> int:
        return self.cable.circuit.lines[self._side].room(now)

    def write(self, data: bytes, now: float) -> None:
        self.cable.advance(now)
        self.cable.circuit.lines[self._side].write(data, now)

    def read(self, now: float) -> bytes:
        self.cable.advance(now)
        return self.cable.circuit.lines[1 - self._side].read(now)

    def deadline(self) -> float:
        return min(self.cable.changes_at, self.cable.circuit.lines[1 - self._side].deadline())
