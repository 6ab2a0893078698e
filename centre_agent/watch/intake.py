"""The live log's samples, as the trigger takes them."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from centre_agent.detect.channels import Channels
from centre_agent.dialup.directory import Directory
from centre_agent.formats.entries import codes_of, samples_of
from centre_agent.home import Home
from centre_agent.live.log import EARLIEST, PACKED, Kind, Page, Provenance
from native.trigger import Pieces
from protocol.errors import SeisdialError
from protocol.mseed import stream_of_codes

_MOST_PAGES = 4  # in a step
_BY_CALL = Provenance.CALL, Provenance.STATION


class TriggerIntake:
    """It can never hold up recording, and catches up if the trigger has been busy."""

    def __init__(self, home: Home, channels: Channels) -> None:
        self._home, self._channels = home, channels
        # WIN's latest drafts give the filters a start.
        self._cursor = home.live_log.cursor(EARLIEST, home.live_log.bookmark(PACKED))
        self._streaming: set[str] = set()
        self._numbers: dict[tuple[bytes, float, bool, int], int] = {}

    def refresh(self) -> None:
        """Read again which stations stream: no other's calls are watched."""
        if (streaming := Directory(self._home).live()) != self._streaming:
            self._streaming, self._numbers = streaming, {}

    def take(self) -> Iterator[Pieces]:
        """Yield the watched channels' samples that have come since the last time."""
        for page in islice(iter(self._cursor.peek, None), _MOST_PAGES):
            self._cursor.advance(page)
            page = page.where(self._numbers_of(page) >= 0)
            with suppress(OSError, SeisdialError):  # triggering outlasts a lost database
                page = self._home.references.resolve(page)
            if (is_bare := page.entries["kind"] == Kind.REFERENCE).any():
                page = page.where(~is_bare)
            samples, lengths = samples_of(page.entries)
            yield Pieces.of(self._numbers_of(page), page.entries["start"], lengths, samples)

    def _numbers_of(self, page: Page) -> np.ndarray:
        """Return each entry's channel in the trigger's bank, or -1."""
        entries = page.entries
        columns = codes_of(entries), entries["rate"], entries["counts"], entries["origin"]
        keys = list(zip(*(column.tolist() for column in columns), strict=True))
        for key in dict.fromkeys(key for key in keys if key not in self._numbers):
            self._numbers[key] = self._number(*key)
        return np.fromiter(map(self._numbers.__getitem__, keys), np.int32, len(keys))

    def _number(self, codes: bytes, rate: float, is_counts: bool, provenance: int) -> int:
        stream = stream_of_codes(codes)
        if provenance in _BY_CALL and stream.station_code not in self._streaming:
            return -1
        return self._channels.number(stream, rate, is_counts=is_counts)
