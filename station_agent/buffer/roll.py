"""The roll of streams that come from a source, as opposed to being derived or imported."""

from contextlib import suppress
from fractions import Fraction
from pathlib import Path

from protocol.errors import FormatError
from protocol.host.files import write_atomically
from protocol.streams import StreamId
from protocol.text import decode_text


class Roll:
    """A text file with a line for each stream, such as `00.HHZ 100`."""

    def __init__(self, path: Path, station: str) -> None:
        self._path = path
        self.rates: dict[StreamId, Fraction] = {}
        with suppress(OSError, FormatError):
            for line in decode_text(path.read_bytes(), lenient=True).splitlines():
                with suppress(ValueError, ZeroDivisionError, FormatError):
                    name, rate = line.split()
                    if Fraction(rate) > 0:
                        self.rates[StreamId.parse(f"{station}.{name}")] = Fraction(rate)
        self._saved = dict(self.rates)

    def save(self) -> None:
        if self.rates != self._saved:
            lines = (f"{stream.local_name} {rate}\n" for stream, rate in sorted(self.rates.items()))
            write_atomically(self._path, "".join(lines).encode())
            self._saved = dict(self.rates)
