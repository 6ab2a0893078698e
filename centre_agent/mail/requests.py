"""Waveform requests by mail, in the lines of an FDSN bulk request."""

import hashlib
import io
import re
import tempfile
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import func, select

from centre_agent.formats.letter import Letter
from centre_agent.home import Home
from centre_agent.mail.outbox import MAIL
from centre_agent.store import jobs
from centre_agent.store.exporting import Export
from centre_agent.store.schema import Job
from protocol.errors import FormatError, SeisdialError
from protocol.spans import Span, window
from protocol.streams import StreamId, checked_globs
from protocol.text import decode_text, printable
from protocol.times import DAY, parse_time

_MOST_LINES = 200
_SUBJECT = re.compile(r"waveform request", re.I)
_FORMAT = re.compile(r"format\s*[=: ]\s*(\w+)", re.I)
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
    lines = [
        printable(" ".join(line.split())) for line in text.partition("\n-- \n")[0].splitlines()
    ]
    lines = [line for line in lines if _FORMAT.fullmatch(line) or _is_selection(line)]
    digest = hashlib.sha256(repr((letter.message_id, letter.date, lines)).encode()).hexdigest()
    prefix = f"waveforms to {letter.sender} "
    detail = {
        "request": lines[: _MOST_LINES + 1],
        "to": [letter.sender],
        "in_reply_to": letter.message_id,
    }
    with jobs.writing(home.engine) as session:
        theirs = (Job.kind == MAIL) & Job.key.startswith(prefix, autoescape=True)
        today = session.scalar(select(func.count()).where(theirs, Job.created > now - DAY)) or 0
        is_new = today < settings.most_per_day and jobs.post(
            session, MAIL, prefix + digest[:12], now, detail=detail
        )
    if today >= settings.most_per_day:
        raise FormatError(f"{letter.sender} has had the day's {settings.most_per_day} requests")
    return f"a waveform request, {'to be answered' if is_new else 'known already'}"


def reply(home: Home, lines: list[str]) -> dict[str, Any]:
    most = round(home.settings.requests.most_mb * 1e6)
    try:
        selections, as_sac = _parse(home, lines)
        text, attachments = _gather(home, selections, as_sac, most)
    except FormatError as error:
        text, attachments = f"Your request cannot be served: {error}.\n\n{_HOW}", []
    subject = "Your waveforms" if attachments else "No waveforms for you"
    return {"subject": subject, "text": text, "attachments": attachments}


def _is_selection(line: str) -> bool:
    """Or meant as one. Greetings and quotations are not."""
    return not line.startswith((">", "#")) and len(re.findall(r"\d{4}[-/]\d\d?[-/]\d", line)) >= 2


def _parse(home: Home, lines: list[str]) -> tuple[list[_Selection], bool]:
    if len(lines) > _MOST_LINES:
        raise FormatError(f"it has more than {_MOST_LINES} lines")
    selections, kind, held = [], "mseed", home.archive.streams()
    for line in lines:
        if named := _FORMAT.fullmatch(line):
            kind = named[1].lower()
            continue
        try:
            *codes, start, end = re.sub(r"(?<=-\d\d) (?=\d\d:)", "T", line).split()
            glob = checked_globs(".".join("" if code == "--" else code for code in codes))
            if glob.count(".") != 3 or "," in glob:
                raise ValueError("it does not begin with NET STA LOC CHA")
            span = window(parse_time(start), parse_time(end))
        except (ValueError, SeisdialError) as error:
            raise FormatError(f"in the line {line!r}, {error}") from None
        selections.append(_Selection([stream for stream in held if stream.matches(glob)], span))
    if kind not in ("mseed", "miniseed", "sac"):
        raise FormatError(f"the format {kind} is unknown")
    if not selections:
        raise FormatError("it selects nothing")
    return selections, kind == "sac"


def _gather(
    home: Home, selections: list[_Selection], as_sac: bool, most: int
) -> tuple[str, list[tuple[str, str, bytes]]]:
    too_much = FormatError(f"it comes to more than {most / 1e6:g} MB; ask for less")
    stored = sum(home.archive.size(s, each.window) for each in selections for s in each.streams)
    if stored > 2 * most + 2**16:  # known from the index, before anything is read
        raise too_much
    warnings: list[str] = []
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), []
        for number, (streams, span) in enumerate(selections):
            export = Export(home.archive, home.inventory, streams, span, warnings=warnings)
            files += export.to_sac(folder) if as_sac else export.to_mseed(folder / str(number))
        if not files:
            raise FormatError("the archive has none of it")
        if as_sac:
            attachment = "waveforms.zip", "application/zip", _zipped(sorted(set(files)))
        else:
            data = b"".join(map(Path.read_bytes, files))
            attachment = "waveforms.mseed", "application/vnd.fdsn.mseed", data
    if len(attachment[2]) > most:
        raise too_much
    lines = ["The waveforms that you asked for are attached.", "", *warnings[:100], ""]
    return "\n".join(lines), [attachment]


def _zipped(files: list[Path]) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in files:
            archive.write(path, path.name)
    return packed.getvalue()
