"""The ring, the journal, the archiver and the trigger's taps, on top of the live log."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from centre_agent.config import FILE_NAME
from centre_agent.home import Home
from centre_agent.live import archiver, drafts
from centre_agent.live.log import ARCHIVED, PACKED, Kind, LiveLog, Page, Provenance, is_whole
from centre_agent.store.inventory.win_channels import WinChannels
from centre_agent.watch.intake import TriggerIntake
from native.win import Batch, Form
from native.win_pack import ENTRY, Entries
from protocol.host.files import make_folder
from protocol.spans import Span
from protocol.streams import StreamId

_AT_ONCE = 1 << 14


class Ring(LiveLog):
    """Every entry that it reads has its samples. A draft reads as one that is not whole."""

    def append(self, entries: Entries, origin: Provenance) -> None:
        super().append(entries, origin)

    def read(self, number: int, most: int) -> tuple[int, Entries]:
        if not (page := self.page(number, most)):
            return number, np.zeros(0, ENTRY)
        first = int(page.numbers[0])
        entries = np.zeros(min(page.end - first, most), ENTRY)
        is_kept = is_whole(page.entries) & (page.entries["kind"] != Kind.DRAFT)
        page = page.where(is_kept & (page.numbers < first + most))
        if (page.entries["kind"] == Kind.REFERENCE).any():
            with Home(self.folder.parent) as home:
                page = home.references.resolve(page)
        entries[page.numbers - first] = page.entries
        return first, entries

    def since(self, number: int) -> Iterator[Entries]:
        stop = self.bounds().stop
        while number < stop and len((read := self.read(number, _AT_ONCE))[1]):
            number = read[0] + len(read[1])
            yield read[1]

    def position(self, reader: str) -> int | None:
        return self.bookmark(reader)

    def advance(self, reader: str, number: int) -> None:
        self.set_bookmark(reader, number)

    def unarchived(self) -> Iterator[bytes]:
        return archiver.unarchived_records(self)


def spans_of(entries: Entries) -> Iterator[tuple[StreamId, Span]]:
    return Page(np.arange(len(entries)), entries, 0).where(is_whole(entries)).spans()


class Archiver:
    def __init__(self, home: Home) -> None:
        self._home = home

    def step(self) -> bool:
        return self._home.archiver.step()

    def drain(self) -> None:
        self._home.archiver.drain()
        if self._home.live_log.bookmark(ARCHIVED):
            self._home.live_log.trim(1e6 * self._home.settings.seedlink.ring_mb)


def scope_of(path: Path) -> str:
    return path.suffix[1:]


class Journal:
    """Its seconds become drafts: at once in a home, whose tables name them; else at `recover`."""

    def __init__(self, folder: Path, ring: Ring, reach: float) -> None:
        self._folder, self._log, self._reach = folder, ring, reach
        self._positions: deque[tuple[float, int]] = deque()

    def write(self, scope: str, batch: Batch, now: float) -> None:
        make_folder(self._folder)
        with (self._folder / f"{self._log.bounds().stop}-0.{scope}").open("ab") as file:
            file.writelines(batch.frame(Form.DISK))
        if (self._folder.parent / FILE_NAME).exists():
            with Home(self._folder.parent) as home:
                drafts.adopt_journal(self._folder, self._log, home.win_channels)
            self._positions.append((now, self._log.bounds().stop))

    def sync(self, packed_at: float) -> None:
        self._log.sync()
        while self._positions and packed_at - self._positions[0][0] > self._reach:
            self._log.set_bookmark(PACKED, self._positions.popleft()[1])

    def clear(self) -> None:
        self._log.sync()
        self._log.set_bookmark(PACKED, None)
        self._positions.clear()
        for path in drafts.journal_files(self._folder):
            path.unlink()

    def recover(self, channels: WinChannels) -> Iterator[tuple[str, Batch]]:
        drafts.adopt_journal(self._folder, self._log, channels)
        yield from drafts.pack_drafts(self._log).items()
        self.clear()


class JournalTap(TriggerIntake):
    """WIN's seconds."""

    def _number(self, codes: bytes, rate: float, is_counts: bool, provenance: int) -> int:
        is_ours = provenance == Provenance.WIN
        return super()._number(codes, rate, is_counts, provenance) if is_ours else -1


class RingTap(TriggerIntake):
    """All but WIN's seconds."""

    def _number(self, codes: bytes, rate: float, is_counts: bool, provenance: int) -> int:
        is_ours = provenance != Provenance.WIN
        return super()._number(codes, rate, is_counts, provenance) if is_ours else -1
