"""Tells a file's kind by its content, and hands it to whatever takes that kind."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from centre_agent.earth.zones import zone
from centre_agent.feeds.intake import Intake
from centre_agent.formats.channel_table import is_channel_table
from centre_agent.formats.letter import is_mail
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.pick_csv import is_pick_table
from centre_agent.formats.pmon import is_trigger_list, read_trigger_list
from centre_agent.formats.win import win_form
from centre_agent.formats.win_picks import is_pick_file
from centre_agent.home import Home
from centre_agent.store import jobs, setup
from centre_agent.store.catalogue import triggers
from centre_agent.store.imported import Imported, UnknownFormatError
from centre_agent.store.importing import import_data
from centre_agent.store.win_files import Beside, WinFiles
from protocol.errors import FormatError, UsageError
from protocol.host.reading import read_file
from protocol.text import counted

_NOT_READ = {
    "pmon.prm": "pmon's parameters are not read; set [trigger] in centre.toml",
    "events.prm": "the parameters of events are not read; set [trigger] in centre.toml",
    "nxtzones.tbl": "neighbouring zones are not needed; a trigger saves the nearest stations",
}
_UNKNOWN = (
    "not miniSEED, binary SAC, WIN, StationXML, QuakeML, EARTHQUAKE INFORMATION text, JMA records, "
    "mail, one of WIN's text files, or a table of picks, layers, or with the headings "
    "latitude, longitude and station or time"
)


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
        if win_form(data) is not None:
            if not table and path and (beside := Path(f"{path}.ch")).is_file():
                table = read_beside(beside)
            return self.win.import_waveforms(data, table)
        # These can hold what looks like a table of another kind.
        is_bulletin = is_mail(data) or is_pick_table(data, self.options) or is_pick_file(data)
        if not is_bulletin and (imported := self._into_stores(data)):
            return imported
        intake, name = (
            Intake(self.home, self.timezone, author=self.author, options=self.options),
            path.name if path else "piped",
        )
        with suppress(UnknownFormatError):
            return intake.take(data, name)
        if reason := _NOT_READ.get(name.lower()):  # first, as a list of neighbours resembles zones
            raise FormatError(reason)
        if imported := setup.import_zones(self.home.engine, data, name, self.options):
            return imported
        # A file stays where it is, but a pipe cannot be read again.
        raise FormatError(_UNKNOWN) if path else intake.reject(data, name, _UNKNOWN)

    def _into_stores(self, data: bytes) -> Imported | None:
        with suppress(UnknownFormatError):
            return import_data(data, self.home.archive, self.home.inventory, options=self.options)
        if imported := setup.import_table(self.home.engine, data, self.options):
            return imported
        if is_trigger_list(data):
            return self._triggers(data)
        return self.win.import_table(data, self.since) if is_channel_table(data) else None

    def _triggers(self, data: bytes) -> Imported:
        settings = self.home.settings
        timezone = self.timezone or settings.win.timezone
        listed, new = read_trigger_list(data, zone(timezone)), 0
        with jobs.writing(self.home.engine) as session:
            for trigger in listed.triggers:
                window = triggers.window_of(trigger, settings.trigger)
                new += bool(triggers.record(session, trigger, window, triggers.PMON))
        count = counted(len(listed.triggers), "trigger")
        return Imported(f"trigger list in {timezone}, {count}, {new:,} new", listed.problems)


def read_beside(path: Path) -> Beside:
    try:
        return Beside(path.name, read_file(path))
    except (OSError, FormatError) as error:
        cause = getattr(error, "strerror", error)
        raise UsageError(f"cannot read the channel table {path}: {cause}") from None
