"""Tells a file's kind by its content, and hands it to whatever takes that kind."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

from centre_agent.earth.zones import zone
from centre_agent.feeds.intake import Intake
from centre_agent.formats.catalogues import is_catalogue
from centre_agent.formats.channel_table import is_channel_table
from centre_agent.formats.input_file import InputFile, UnreadError
from centre_agent.formats.inventories import is_inventory
from centre_agent.formats.letter import is_mail
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.packed import HEAD_BYTES, MOST_UNPACKED, Unpacker, is_packed
from centre_agent.formats.pick_csv import is_pick_table
from centre_agent.formats.pmon import is_trigger_list, read_trigger_list
from centre_agent.formats.sac import is_alphanumeric_sac, is_sac
from centre_agent.formats.waveforms import is_binary, read_waveforms
from centre_agent.formats.win import win_form
from centre_agent.formats.win_picks import is_pick_file
from centre_agent.home import Home
from centre_agent.store import jobs, setup
from centre_agent.store.catalogue import triggers
from centre_agent.store.imported import Imported, UnknownFormatError
from centre_agent.store.importing import WaveformFiles
from centre_agent.store.inventory.importing import import_metadata
from centre_agent.store.stream_names import StreamNames
from centre_agent.store.win_files import Beside, WinFiles
from protocol.errors import FormatError, UsageError
from protocol.host.reading import MOST_WAVEFORM_BYTES, read_file, read_stream
from protocol.mseed import NotMseedError, has_record, is_mseed
from protocol.text import MOST_BYTES, counted, decode_text, guessed_code_page

_NOT_READ = {
    "pmon.prm": "pmon's parameters are not read; set [trigger] in centre.toml",
    "events.prm": "the parameters of events are not read; set [trigger] in centre.toml",
    "nxtzones.tbl": "neighbouring zones are not needed; a trigger saves the nearest stations",
}
_UNKNOWN = (
    "not miniSEED, SEED, SAC, WIN or another waveform format that ObsPy reads; station metadata; "
    "a catalogue or bulletin; mail; one of WIN's text files; a packed file; or a table of picks, "
    "layers, or with the headings latitude, longitude and station or time (--column names others)"
)


def most_bytes(head: bytes) -> int:
    """For a file that begins so, if it has to be copied or read whole."""
    is_streamed = win_form(head) is not None or is_mseed(head) or has_record(head[:HEAD_BYTES])
    if is_packed(head) or is_streamed:
        return MOST_UNPACKED
    return MOST_WAVEFORM_BYTES if is_sac(head) else MOST_BYTES


@dataclass(frozen=True)
class Importer:
    home: Home
    win: WinFiles
    timezone: str | None  # of the times that name none
    since: int  # from when a channel table holds
    author: str = ""  # of its changes to the catalogue
    options: ImportOptions = NO_OPTIONS

    def take(self, data: bytes, path: Path | None, table: Beside | None) -> Imported:
        """Without a `path` it came through a pipe. `table` takes the place of a WIN file's own."""
        file = InputFile.on_disk(path) if path else InputFile.piped()
        return self.take_file(file.holding(data), table)

    def take_file(self, file: InputFile, table: Beside | None = None) -> Imported:
        """It must be unpacked, so that it can be read more than once."""
        with file.open() as stream:
            if not (head := stream.read(HEAD_BYTES)):
                raise FormatError("the file is empty")
            try:
                imported = self._own_waveforms(file, stream, head, table)
            except FormatError as error:
                # WIN and SAC are known by a few bytes, which another format may happen to have.
                may_be_other = not (is_mseed(head) or isinstance(error, UnreadError))
                if not (may_be_other and (imported := self._if_other_waveforms(file, stream))):
                    raise
            imported = imported or self._whole(file, stream)
        return self._with_unused(imported, table)

    def _own_waveforms(
        self, file: InputFile, stream: BinaryIO, head: bytes, table: Beside | None
    ) -> Imported | None:
        stream.seek(0)
        if win_form(head) is not None:
            table = table or self._own_table(file)
            imported = self.win.import_waveforms(stream, table, self.options)
            return replace(imported, applied=frozenset(["channel-table"]))
        if is_sac(head) and not is_mseed(head):
            return self._waveforms.import_sac(_all(file, stream, MOST_WAVEFORM_BYTES), self._names)
        if is_mseed(head) or (has_record(head) and not is_mail(head)):
            with suppress(NotMseedError):
                return self._waveforms.import_mseed(stream)
        return None

    def _if_other_waveforms(self, file: InputFile, stream: BinaryIO) -> Imported | None:
        try:
            found = read_waveforms(_all(file, stream), file.name, partial(self._beside, file))
        except FormatError:
            return None
        return found and self._waveforms.import_other(found, self._names)

    def _whole(self, file: InputFile, stream: BinaryIO) -> Imported:
        """The kinds that are read all at once."""
        data = _all(file, stream)
        # These can hold what looks like a file of another kind.
        is_report = is_mail(data) or is_catalogue(data)
        if not is_report and is_alphanumeric_sac(data):
            return self._waveforms.import_sac(data, self._names)
        beside = partial(self._beside, file)
        if not is_report and (found := read_waveforms(data, file.name, beside)):
            return self._waveforms.import_other(found, self._names)
        if not is_report and is_binary(data):
            with suppress(NotMseedError):  # its beginning may be damaged
                stream.seek(0)
                return self._waveforms.import_mseed(stream)
        imported = self._text(data, file.name, is_report)
        if code_page := guessed_code_page(data):
            return replace(imported, summary=f"{imported.summary}; read as {code_page}")
        return imported

    def _text(self, data: bytes, name: str, is_report: bool) -> Imported:
        is_report = is_report or is_pick_table(data, self.options) or is_pick_file(data)
        if not is_report and (imported := self._into_stores(data, name)):
            return imported
        if is_catalogue(data) and is_inventory(data):
            return self._stations_and_events(data, name)
        with suppress(UnknownFormatError):
            return replace(self._intake.take(data, name or "piped"), applied=frozenset(["column"]))
        if reason := _NOT_READ.get(name.lower()):  # first, as a list of neighbours resembles zones
            raise FormatError(reason)
        if imported := setup.import_zones(self.home.engine, data, name, self.options):
            network = self.options.network
            remarks = [f"stations that name no network taken as {network}'s"] * bool(network)
            return replace(imported, remarks=imported.remarks + remarks)
        # A file stays where it is, but a pipe cannot be read again.
        raise FormatError(_UNKNOWN) if name else self._intake.reject(data, "piped", _UNKNOWN)

    def _stations_and_events(self, data: bytes, name: str) -> Imported:
        """SeisComP XML may hold both, or an empty list of either."""
        text = decode_text(data, lenient=True)
        stations = self._into_stores(data, name) if re.search(r"<(\w+:)?network\b", text) else None
        if stations and not re.search(r"<(\w+:)?(event|origin)\b", text):
            return stations
        try:
            events = self._intake.take(data, name)
        except FormatError as error:
            if not stations:
                raise
            return replace(stations, problems=[*stations.problems, f"its events: {error}"])
        return stations.followed_by(events) if stations else events

    def _into_stores(self, data: bytes, name: str) -> Imported | None:
        if imported := import_metadata(data, self.home.inventory, self.options, name):
            return replace(imported, applied=frozenset(["since", "column"]))
        if imported := setup.import_table(self.home.engine, data, self.options):
            return replace(imported, applied=frozenset(["column"]))
        if is_trigger_list(data):
            return self._triggers(data)
        if is_channel_table(data):
            imported = self.win.import_table(data, self.since, self.options)
            remarks = ["it has no times, so --timezone did not apply"] * bool(self.options.timezone)
            return replace(
                imported, remarks=imported.remarks + remarks, applied=frozenset(["since"])
            )
        return None

    def _with_unused(self, imported: Imported, table: Beside | None) -> Imported:
        """An option that a file has no use for is named."""
        given = {
            "since": self.options.since is not None,
            "column": self.options.columns,
            "channel-table": table,
            "station": self.options.station,
        }
        unused = [
            f"--{flag}" for flag, value in given.items() if value and flag not in imported.applied
        ]
        remarks = [f"{' and '.join(unused)} did not apply"] * bool(unused)
        return replace(imported, remarks=imported.remarks + remarks)

    @cached_property
    def _intake(self) -> Intake:
        return Intake(self.home, self.timezone, author=self.author, options=self.options)

    @cached_property
    def _waveforms(self) -> WaveformFiles:
        return WaveformFiles(self.home.archive, self.home.inventory, self.options)

    @cached_property
    def _names(self) -> StreamNames:
        home = self.home
        return StreamNames(
            home.engine, home.archive, home.win_channels, home.settings.win, self.options
        )

    def _own_table(self, file: InputFile) -> Beside | None:
        name = f"{file.name}.ch"
        if file.path and (path := file.path.with_name(name)).is_file():  # it may be a link
            return read_beside(path)
        data = self._beside(file, name, 0, MOST_BYTES)
        return None if data is None else Beside(name, data)

    def _beside(self, file: InputFile, name: str, offset: int, most: int) -> bytes | None:
        if not (other := file.beside(name)):
            return None
        unpacker = Unpacker(self.home.path, lambda head: MOST_WAVEFORM_BYTES)
        try:
            with (
                unpacker.unpacked(other, is_member=not other.path) as plain,
                plain.open() as stream,
            ):
                stream.seek(offset)
                return stream.read(min(most, plain.size or 0))
        except UnreadError as error:
            raise FormatError(f"{other.name}: {error}") from None

    def _triggers(self, data: bytes) -> Imported:
        settings = self.home.settings
        timezone = self.timezone or settings.win.timezone
        listed, new = read_trigger_list(data, zone(timezone)), 0
        summary = f"trigger list in {timezone}, {counted(len(listed.triggers), 'trigger')}"
        remarks = ["it names no stations, so --network did not apply"] * bool(self.options.network)
        if self.options.dry_run:
            return Imported(summary, listed.problems, remarks=remarks)
        with jobs.writing(self.home.engine) as session:
            for trigger in listed.triggers:
                window = triggers.window_of(trigger, settings.trigger)
                new += bool(triggers.record(session, trigger, window, triggers.PMON))
        return Imported(f"{summary}, {new:,} new", listed.problems, remarks=remarks)


def _all(file: InputFile, stream: BinaryIO, most: int = MOST_BYTES) -> bytes:
    stream.seek(0)
    try:
        return read_stream(stream, most, file.size or 0)
    except FormatError as error:
        raise UnreadError(str(error)) from None


def read_beside(path: Path) -> Beside:
    try:
        return Beside(path.name, read_file(path))
    except (OSError, FormatError) as error:
        cause = getattr(error, "strerror", error)
        raise UsageError(f"cannot read the channel table {path}: {cause}") from None
