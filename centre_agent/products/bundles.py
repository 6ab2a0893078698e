"""A window of the archive as one file to download."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from centre_agent.home import Home
from centre_agent.products.product import Product, ProductError
from centre_agent.products.records import footprint
from centre_agent.store.archive.exporting import Export, zipped
from centre_agent.store.archive.index import Holding
from centre_agent.store.catalogue import EventSummary
from protocol.spans import Span
from protocol.streams import StreamId

ENDINGS = {"mseed": "mseed", "sac": "sac.zip", "win": "win.zip"}


@dataclass(frozen=True)
class Bundle(Product[bytes]):
    streams: tuple[StreamId, ...]
    window: Span
    kind: str
    quake: EventSummary | None = None

    def held(self, home: Home) -> list[Holding]:
        return list(home.archive.index.holdings(self.streams, self.window))

    def sources(self, home: Home) -> object:
        stations = {stream.station_code for stream in self.streams}
        described = self.kind != "mseed" and home.inventory.stamp(stations)
        return list(map(footprint, self.held(home))), described

    def records(self, home: Home) -> Iterator[bytes]:
        for stream in self.streams:
            yield from home.archive.records(stream, self.window)

    def make(self, home: Home) -> bytes:
        """SAC and WIN come zipped, with a note of whatever was left out or moved."""
        if self.kind == "mseed":
            return b"".join(self.records(home))
        export = Export(home.archive, home.inventory, list(self.streams), self.window, self.quake)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            if self.kind == "sac":
                files = export.to_sac(folder)
            else:
                files = home.win_files().export(export, folder / "waveforms.win")
            if export.warnings:
                (note := folder / "notes.txt").write_text(
                    "\n".join([*export.warnings, ""]), "utf-8"
                )
                files.append(note)
            if not files:
                raise ProductError("the archive has none of it")
            return zipped(files, folder)
