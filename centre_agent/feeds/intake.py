"""Takes in a bulletin or a mail, by what its content is. What cannot be read is kept aside."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import TypeVar

from sqlalchemy.orm import Session

from centre_agent.earth.zones import JST, zone
from centre_agent.events.reports import Reports, add_sites
from centre_agent.events.writer import CatalogueWriter
from centre_agent.feeds import pick_files, previews
from centre_agent.formats.applying import give_network
from centre_agent.formats.catalogues import read_catalogue
from centre_agent.formats.event_csv import read_event_csv
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.information import has_information, read_information
from centre_agent.formats.jma import is_deck, read_deck
from centre_agent.formats.letter import Letter, is_mail, read_letter, split_mbox
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.pick_csv import read_pick_csv
from centre_agent.formats.tables.header import table_kind, why_no_table
from centre_agent.formats.tables.meanings import EVENTS, PICKS
from centre_agent.formats.win_picks import is_pick_file
from centre_agent.home import Home
from centre_agent.mail import requests
from centre_agent.store.aside import keep_aside
from centre_agent.store.imported import Imported, UnknownFormatError
from centre_agent.store.inventory.names import Names
from protocol.errors import FormatError
from protocol.text import UNKNOWN_LETTER, UNKNOWN_LETTERS, counted, decode_text, printable
from protocol.times import SECOND

log = logging.getLogger(__name__)

MOST_BYTES = 50_000_000  # of what a feed takes at once
_AHEAD = 300 * SECOND
_MOST_DOUBTS, _MOST_LINES = 10, 50  # that are shown of a file, and of a mailbox
_Usual = TypeVar("_Usual", bound=tzinfo | None)


class KeptAsideError(FormatError):
    """Nothing could be taken, and the file is among the rejected."""


@dataclass(frozen=True)
class Intake:
    home: Home
    timezone: str | None = None  # of the times that name none
    is_polled: bool = False  # so the same faults come again, in other bytes
    author: str = ""  # of the change; by default, the centre itself
    options: ImportOptions = NO_OPTIONS

    def take(self, data: bytes, name: str) -> Imported:
        """UnknownFormatError if it is neither bulletin nor mail; then it is not yet kept."""
        if not is_mail(data):
            return self._guarded(data, name, is_letter=False)
        try:
            letters = split_mbox(data)
        except FormatError as error:
            raise self.reject(data, name, str(error)) from None
        return self.take_letter(data, name) if len(letters) == 1 else self._mailbox(letters, name)

    def take_letter(self, data: bytes, name: str) -> Imported:
        return self._guarded(data, name, is_letter=True)

    def reject(self, data: bytes, name: str, reason: str) -> KeptAsideError:
        if self.options.dry_run:
            return KeptAsideError(reason)
        path = keep_aside(self.home.rejected, name, data, reason, by_reason=self.is_polled)
        return KeptAsideError(f"{reason}; it is kept as {path}")

    def refuse(self, data: bytes, name: str, reason: str) -> None:
        log.warning("%s: %s", printable(name), self.reject(data, name, reason))

    def _mailbox(self, letters: list[bytes], name: str) -> Imported:
        problems, details = [], []
        for number, letter in enumerate(letters, 1):
            try:
                taken = self.take_letter(letter, f"{name}-{number}")
            except FormatError as error:
                problems.append(f"mail {number}: {error}")
                continue
            problems += taken.problems
            details += [f"mail {number}: {taken.summary}"] * self.options.dry_run + taken.details
        summary = f"mailbox, {counted(len(letters), 'mail')}"
        return Imported(summary, problems, details=_at_most(_MOST_LINES, details))

    def _guarded(self, data: bytes, name: str, *, is_letter: bool) -> Imported:
        try:
            result = (
                self._letter(read_letter(data), name)
                if is_letter
                else self._enter([self._read_file(data)], name)
            )
        except UnknownFormatError:
            raise
        except FormatError as error:
            raise self.reject(data, name, str(error)) from None
        if result.problems:
            self.reject(data, name, "\n".join(["skipped:", *result.problems]))
        return result

    def _letter(self, letter: Letter, name: str) -> Imported:
        if letter.is_bounce:  # which may well quote one of our own alerts
            return Imported("mail, ignored: it is a bounce")
        if requests.is_request(letter):
            if self.options.dry_run:
                return Imported("mail, a request for data, which a dry run does not queue")
            unused = self.options.timezone or self.options.network or self.options.columns
            details = ["import's options do not apply to a request for data"] * bool(unused)
            return Imported(f"mail, {requests.receive(self.home, letter)}", details=details)
        server = self.home.settings.mail
        if letter.is_reply or (server and letter.sender == server.sender.lower()):
            return Imported("mail, ignored: it is a reply, or our own")
        bulletins, faults = [], []
        for part in (*letter.texts, *letter.attachments):
            try:
                bulletins.append(self._read(part, letter.date))
            except UnknownFormatError:
                continue
            except FormatError as error:
                faults.append(str(error))
        if not (bulletins or faults):
            if "earthquake information" in letter.subject.lower():
                raise FormatError("its subject promises earthquake information, but it has none")
            return Imported("mail, ignored: it has no bulletin")
        senders = self.home.settings.bulletins.senders
        if senders is not None and not letter.is_from(senders):
            raise FormatError(
                f"its sender, {letter.sender or 'unknown'}, is not in bulletins.senders"
            )
        if not bulletins:
            raise FormatError(faults[0])
        result = self._enter(bulletins, name)
        return replace(result, summary=f"mail, {result.summary}", problems=faults + result.problems)

    def _read_file(self, data: bytes) -> Bulletin:
        """Unlike a part of a mail, a file that is nearly a table of ours is told what it lacks."""
        try:
            return self._read(data)
        except UnknownFormatError:
            if reason := why_no_table(data, self.options):
                raise FormatError(reason) from None
            raise

    def _read(self, data: bytes, issued: int | None = None) -> Bulletin:
        kind, place = table_kind(data, self.options), self._zone(None)
        # The operator's word on its columns outranks a likeness to a format without headings.
        if not (kind and self.options.columns) and (bulletin := self._read_records(data)):
            return bulletin
        if kind is PICKS:
            return read_pick_csv(data, place, self.options)
        # A table with hemispheres and units looks like messages, and these may have a legend.
        table = read_event_csv(data, place, self.options) if kind is EVENTS else None
        if not (table and table.hypocentres) and has_information(data):
            messages = self._information(data, issued)
            if messages.hypocentres or not (table or why_no_table(data, self.options)):
                return self._with_options(messages)
        if table:
            return table
        raise UnknownFormatError(
            "not mail, QuakeML, EARTHQUAKE INFORMATION text, JMA records, a WIN pick file, or "
            "a table of picks or with the headings time, latitude and longitude"
        )

    def _read_records(self, data: bytes) -> Bulletin | None:
        if catalogue := read_catalogue(data, self.options, self.timezone):
            return catalogue
        if is_pick_file(data):
            place = self._zone(zone(self.home.settings.win.timezone))
            return pick_files.read(self.home, data, place, self.options)
        return self._with_options(read_deck(data, self._zone(JST))) if is_deck(data) else None

    def _information(self, data: bytes, issued: int | None) -> Bulletin:
        text, place = decode_text(data, lenient=True), self._zone(JST)
        bulletin = read_information(text, place, self.home.settings.bulletins.plunge_from)
        bulletin.hypocentres = [replace(h, issued=issued) for h in bulletin.hypocentres]
        bulletin.kind += f" in {place} unless it says otherwise"
        return bulletin

    def _with_options(self, bulletin: Bulletin) -> Bulletin:
        """For the formats that are no tables, and whose readers have taken the zone."""
        if self.options.columns:
            raise FormatError("it has no headings; leave out --column")
        if self.options.network:
            give_network(bulletin, self.options.network)
        return bulletin

    def _zone(self, usual: _Usual) -> tzinfo | _Usual:
        name = self.timezone or self.options.timezone
        return zone(name) if name else usual

    def _enter(self, bulletins: list[Bulletin], name: str) -> Imported:
        problems = [problem for bulletin in bulletins for problem in bulletin.problems]
        notes = [note for bulletin in bulletins for note in bulletin.notes]
        reports = [report for bulletin in bulletins for report in bulletin.hypocentres]
        if problems and not (reports or any(bulletin.withdrawals for bulletin in bulletins)):
            raise FormatError(problems[0])
        if any(report.time > self.home.clock() + _AHEAD for report in reports):
            notes.append("an event lies in the future, so check its date and the time zone")
        if any(map(_has_lost_letters, reports)):
            notes.append(f"a name has {UNKNOWN_LETTERS}")
        details = [line for bulletin in bulletins for line in bulletin.details]
        if doubted := self._doubts(reports):
            total = sum(count for count, _ in doubted)
            notes.append(f"{counted(total, 'pick')} not used for locating")
            details += _at_most(_MOST_DOUBTS, [line for _, line in doubted])
        if self.options.dry_run:
            sizes = {"event": len(reports), "pick": sum(len(h.picks) for h in reports)}
            found = ", ".join(counted(size, noun) for noun, size in sizes.items() if size)
            summary = "; ".join([f"{bulletins[0].kind}: {found or 'no events'}", *notes])
            return Imported(summary, problems, details=details + previews.first_rows(reports))
        return self._submit(bulletins, name, notes, details)

    def _doubts(self, reports: list[Hypocentre]) -> list[tuple[int, str]]:
        if not any(report.picks for report in reports):
            return []
        with Session(self.home.engine) as session:
            return list(previews.doubts(reports, Names(session)))

    def _submit(
        self, bulletins: list[Bulletin], name: str, notes: list[str], details: list[str]
    ) -> Imported:
        unlocated = list[str]()
        counts, numbers = Counter[str](), dict[int, None]()
        for bulletin in bulletins:
            add_sites(self.home, bulletin)
        writer = CatalogueWriter(self.home, as_one=True)
        for bulletin in bulletins:
            outcome = writer.submit(Reports(bulletin, source=name, author=self.author))
            pick_files.keep(self.home, bulletin)
            counts += outcome.counts
            numbers |= dict.fromkeys(outcome.numbers)
            for event, why in outcome.unlocated.items():
                unlocated.append(f"{outcome.events[event].name} is not located: {why}")
        merged = f"merge {' and '.join(map(str, numbers))}"
        if has_picks := bool(numbers) and any(h.picks for b in bulletins for h in b.hypocentres):
            notes.insert(0, merged)
        remarks = [merged] if numbers and not has_picks else []
        if counts["news"]:
            remarks.append(f"{counted(counts['news'], 'accepted event')} kept, and flagged as news")
        # The writer may have added to them.
        problems = [problem for bulletin in bulletins for problem in bulletin.problems]
        summary = "; ".join([f"{bulletins[0].kind}: {_summary(counts)}", *notes[:3]])
        is_news = any(counts[key] for key in ("new", "revised", "lesser"))
        details = notes[3:] + details + _at_most(_MOST_DOUBTS, unlocated)
        return Imported(summary, problems, is_news=is_news, remarks=remarks, details=details)


def _at_most(count: int, lines: list[str]) -> list[str]:
    lines = list(dict.fromkeys(lines))
    return lines if len(lines) <= count else [*lines[:count], f"and {len(lines) - count:,} more"]


def _has_lost_letters(report: Hypocentre) -> bool:
    names = (report.locality, report.author, *(pick.author for pick in report.picks))
    return any(UNKNOWN_LETTER in name for name in names)


def _summary(counts: Counter[str]) -> str:
    phrases = (
        ("new", "new event", ""),
        ("revised", "event", " revised"),
        ("lesser", "report", " kept but not preferred"),
        ("known", "event", " known already"),
        ("picks", "pick", ""),
        ("motions", "first motion", ""),
        ("matched", "event", " in our triggers"),
        ("relocated", "event", " relocated"),
        ("queued", "window", " queued"),
        ("expired", "window", " already overwritten"),
        ("alerts", "alert", " to send"),
        ("stale", "event", " too old to announce"),
    )
    found = [counted(counts[key], noun) + rest for key, noun, rest in phrases if counts[key]]
    return ", ".join(found) or "no events"
