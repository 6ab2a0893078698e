"""Waveform requests by mail, in the lines of an FDSN bulk request."""

import hashlib
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import func, select

from centre_agent.formats.letter import Letter
from centre_agent.home import Home
from centre_agent.mail.outbox import MAIL
from centre_agent.store import jobs
from centre_agent.store.archive.exporting import Export, zipped
from centre_agent.store.schema import Job
from protocol.errors import FormatError, SeisdialError
from protocol.spans import Span, window
from protocol.streams import StreamId, checked_globs
from protocol.text import decode_text, printable
from protocol.times import DAY, parse_time

_MOST_LINES, _MOST_LETTERS, _MOST_REMARKS = 200, 100_000, 300
_MOST_SENDERS = 20  # at their fullest; a wildcard in `senders` admits any number of names
_KEY = "waveforms to "
_SUBJECT = re.compile(r"waveform request", re.I)
_FORMAT = re.compile(r"format\s*[=: ]\s*(\w+)", re.I)
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d\d"
_HOW = """\
Write a line for each selection, with * and ? as wildcards and -- for an empty location.
Times are UTC unless they carry an offset. Add the line "format sac" for SAC in place of miniSEED.

    NET STA LOC CHA 2026-01-31T12:00:00 2026-01-31T12:10:00
"""


class _Selection(NamedTuple):
    streams: list[StreamId]
    window: Span


def is_request(letter: Letter) -> bool:
    return bool(_SUBJECT.search(letter.subject))


def receive(home: Home, letter: Letter) -> str:
    """Put the answer in the outbox, and say what was done.

    It goes to the From address only, so whoever forges that gains nothing.
    """
    settings, now = home.settings.requests, home.clock()
    if letter.is_automatic:
        return "ignored: a program sent it, and would perhaps answer our answer"
    if not letter.is_from(settings.senders):
        raise FormatError(f"its sender, {letter.sender or 'unknown'}, is not in requests.senders")
    text = "\n".join(decode_text(part, lenient=True) for part in letter.texts)
    lines = _lines(text.partition("\n-- \n")[0])
    digest = hashlib.sha256(repr((letter.message_id, letter.date, lines)).encode()).hexdigest()
    prefix = f"{_KEY}{letter.sender} "
    detail = {
        "request": lines[: _MOST_LINES + 1],
        "to": [letter.sender],
        "in_reply_to": letter.message_id,
    }
    with jobs.writing(home.engine) as session:
        for start, most, who in (
            (prefix, settings.most_per_day, letter.sender),
            (_KEY, _MOST_SENDERS * settings.most_per_day, "the centre"),
        ):
            theirs = (Job.kind == MAIL) & Job.key.startswith(start, autoescape=True)
            today = session.scalar(select(func.count()).where(theirs, Job.created > now - DAY))
            if (today or 0) >= most:
                raise FormatError(f"{who} has had the day's {most} requests")
        is_new = jobs.post(session, MAIL, prefix + digest[:12], now, detail=detail)
    return f"a waveform request, {'to be answered' if is_new else 'known already'}"


def reply(home: Home, lines: list[str]) -> dict[str, Any]:
    try:
        text, attachments = _gather(home, *_parse(home, lines))
    except FormatError as error:
        text, attachments = f"Your request cannot be served: {error}.\n\n{_HOW}", []
    subject = "Your waveforms" if attachments else "No waveforms for you"
    return {"subject": subject, "text": text, "attachments": attachments}


def _lines(text: str) -> list[str]:
    """Those meant for us, put together again where a mail program has wrapped them."""
    text = re.sub(r"(?<=\d-\d\d)\s+(?=\d\d:\d\d)", "T", text)
    text = re.sub(
        rf"(?m)^((?:\S+[ \t]+){{3,4}}\S+)[ \t]*\n(?={_DATE})", r"\1 ", text[:_MOST_LETTERS]
    )
    lines = (printable(" ".join(line.split())) for line in text.splitlines())
    return [
        line
        for line in lines
        if _FORMAT.fullmatch(line) or (re.search(_DATE, line) and not line.startswith("#"))
    ]


def _parse(home: Home, lines: list[str]) -> tuple[list[_Selection], bool, list[str]]:
    """Also whether SAC is wanted, and what is wrong with the lines that are passed over."""
    if len(lines) > _MOST_LINES:
        raise FormatError(f"it has more than {_MOST_LINES} lines")
    selections, kind, faults = [], "mseed", []
    for line in lines:
        if named := _FORMAT.fullmatch(line):
            kind = named[1].lower()
            continue
        try:
            selections.append(_selection(home, line))
        except (ValueError, SeisdialError) as error:
            faults.append(f"in the line {line!r}, {error}")
    if kind not in ("mseed", "miniseed", "sac"):
        raise FormatError(f"the format {kind} is unknown")
    if not selections:
        raise FormatError("; ".join(faults) or "it selects nothing")
    return selections, kind == "sac", faults


def _selection(home: Home, line: str) -> _Selection:
    words = line.split()
    if len(words) != 6 or "," in line:
        raise ValueError("the words are not NET STA LOC CHA START END")
    glob = checked_globs(".".join("" if code == "--" else code for code in words[:4]))
    span = window(*map(parse_time, words[4:]))
    streams = [stream for stream in home.archive.index.streams(span) if stream.matches(glob)]
    if not streams:
        raise ValueError("the archive has none of it")
    return _Selection(streams, span)


def _gather(
    home: Home, selections: list[_Selection], as_sac: bool, remarks: list[str]
) -> tuple[str, list[tuple[str, str, bytes]]]:
    most = round(home.settings.requests.most_mb * 1e6)
    too_much = FormatError(f"it comes to more than {most / 1e6:g} MB; ask for less")
    stored = sum(held.size for each in selections for held in home.archive.index.holdings(*each))
    # The index gives only an estimate, but before anything is read.
    if stored > 2 * most + 2**16:
        raise too_much
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), []
        for number, (streams, span) in enumerate(selections, 1):
            export = Export(home.archive, home.inventory, streams, span, warnings=remarks)
            files += (export.to_sac if as_sac else export.to_mseed)(folder / f"line-{number}")
        if not files:
            raise FormatError("the archive has none of it")
        if as_sac:
            attachment = "waveforms.zip", "application/zip", zipped(files, folder)
        else:
            data = b"".join(map(Path.read_bytes, files))
            attachment = "waveforms.mseed", "application/vnd.fdsn.mseed", data
    if len(attachment[2]) > most:
        raise too_much
    opening = "Your waveforms are attached." + " Please note:" * bool(remarks)
    return "\n".join([opening, "", *remarks[:_MOST_REMARKS], ""]), [attachment]
