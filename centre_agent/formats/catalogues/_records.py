"""What the catalogue formats share: telling them, cutting them into events, and ObsPy's readers."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import Any, NamedTuple

from centre_agent.formats.hypocentre import Bulletin
from centre_agent.formats.quakeml import add_event
from centre_agent.formats.xml import read_with
from protocol.errors import FormatError
from protocol.text import head_of, printable, read_lines
from protocol.times import LIMIT, SECOND, from_datetime

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NO_BREAK = "\N{NO-BREAK SPACE}"  # which web pages and mail put for a space
_FIRST_LINES = 12  # among which a file's first record lies, below a title or a greeting
_WIDEST = 500  # letters of a line that tell its format
_MAGNITUDES = -6, 9.85  # beyond them lie the placeholders for none, such as 9.9 and -9
_LAST_CENTURY = 60  # the first two-digit year that is of the 1900s
_LOSS = re.compile(r"skip|ignor|could not|cannot|can't|missing|invalid|not set", re.I)


class Head(NamedTuple):
    """A file, with its beginning as text."""

    data: bytes
    text: str
    lines: list[str]  # the first that are not blank

    @classmethod
    def of(cls, data: bytes) -> "Head":
        text = head_of(data).replace(_NO_BREAK, " ")
        lines = [line[:_WIDEST] for line in text.split("\n", 100)[:100] if line.strip()]
        return cls(data, text, lines[:_FIRST_LINES])


class Format(NamedTuple):
    """`read` takes times that name no zone as UTC. `zone_of` is None for a file of such times."""

    name: str
    is_of: Callable[[Head], object]
    read: Callable[[bytes], Bulletin]
    zone_of: Callable[[bytes], tzinfo | None] = lambda data: None


class Line(NamedTuple):
    number: int
    text: str


def in_utc(data: bytes) -> tzinfo:
    return UTC


def begins_with(record: re.Pattern[str]) -> Callable[[Head], bool]:
    return lambda head: any(map(record.match, head.lines))


def lines_of(data: bytes) -> list[Line]:
    """Without the blank line after each that a faulty change of line ends leaves."""
    texts = (text.replace(_NO_BREAK, " ").rstrip() for text in read_lines(data))
    lines = [Line(*each) for each in enumerate(texts, 1)]
    is_doubled = not any(a.text and b.text for a, b in pairwise(lines))
    if not is_doubled:
        return lines
    return [lines[0], *(b for a, b in pairwise(lines) if not a.text)]


def records(
    lines: Iterable[Line], first: re.Pattern[str], bulletin: Bulletin
) -> Iterator[list[Line]]:
    """Each from a line that matches `first` to the next, without blank lines."""
    record: list[Line] = []
    for line in lines:
        if first.match(line.text):
            if record:
                yield record
            record = [line]
        elif not record:
            pass_over(line, bulletin)
        elif line.text:
            record.append(line)
    if record:
        yield record


def pass_over(line: Line, bulletin: Bulletin) -> None:
    """A title or a greeting costs nothing. A line that is mostly figures was meant as a record."""
    if sum(map(str.isdigit, line.text)) > max(sum(map(str.isalpha, line.text)), 14):
        bulletin.problems.append(f"line {line.number}: it is no record of this format")


@contextmanager
def reporting(line: Line, bulletin: Bulletin) -> Iterator[None]:
    """What cannot be read within becomes one of the bulletin's problems."""
    try:
        yield
    except FormatError as error:
        bulletin.problems.append(f"line {line.number}: {error}")
    except (ValueError, LookupError, OverflowError):
        bulletin.problems.append(
            f"line {line.number}: {printable(line.text.strip(), 30)!r}... cannot be read"
        )


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError
    return value


def magnitude(value: float | None) -> float | None:
    return value if value is not None and _MAGNITUDES[0] <= value < _MAGNITUDES[1] else None


def full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= _LAST_CENTURY else 2000)


def time_of(minute: Sequence[str], seconds: float) -> int:
    """From the year, month, day, hour and minute. The seconds may run on into later minutes."""
    year, month, day, hour, minutes = map(int, minute)
    time = from_datetime(datetime(full_year(year), month, day, hour, 0, tzinfo=UTC))
    if not 0 <= minutes <= 60:
        raise ValueError
    return after(time, 60 * minutes + seconds)


def after(time: int, seconds: float) -> int:
    if not abs(seconds) < 1e4:
        raise ValueError
    if abs(time) > LIMIT - 10**4 * SECOND:
        raise FormatError("its time is out of range; times run from 1721 to 2218")
    return time + round(seconds * 10**6) * 1000


def without_shared_ids(bulletin: Bulletin) -> Bulletin:
    """An id that several events of one list have is a placeholder, and would make them one."""
    counts = Counter(h.reference for h in bulletin.hypocentres)
    bulletin.hypocentres = [
        h if counts[h.reference] == 1 else replace(h, reference="") for h in bulletin.hypocentres
    ]
    return bulletin


def events_of(text: str, name: str, **options: Any) -> tuple[list[Any], list[str]]:
    """By ObsPy's reader of that name. Also its warnings of what it has left out."""
    from obspy import read_events

    def read(file: Any, kind: str) -> Any:
        return read_events(file, kind, check_compression=False, **options)

    # One byte for each letter keeps the columns where they are.
    catalog, remarks = read_with(read, text.encode("ascii", "replace"), name)
    return list(catalog), [printable(" ".join(r.split()), 200) for r in remarks if _LOSS.search(r)]


def add_by_obspy(
    bulletin: Bulletin,
    start: Line,
    lines: Iterable[str],
    name: str,
    mend: Callable[[Any], None],
    **options: Any,
) -> None:
    """Read the record that begins at `start` on its own, so that a fault costs only it."""
    with reporting(start, bulletin):
        events, losses = events_of("".join(f"{line}\n" for line in lines), name, **options)
        if not events:
            raise FormatError(losses[0] if losses else "the event cannot be read")
        bulletin.problems += [f"the event at line {start.number}: {loss}" for loss in losses]
        for event in events:
            event.magnitudes = [m for m in event.magnitudes if magnitude(m.mag) is not None]
            mend(event)
            add_event(bulletin, event, event.event_type or "", f"line {start.number}")
