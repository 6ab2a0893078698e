"""Finds a table's header, and by it the table's kind."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.table import plain
from centre_agent.formats.tables.cells import DELIMITERS, clean, split, split_header
from centre_agent.formats.tables.columns import Vocabulary, words_of
from centre_agent.formats.tables.meanings import (
    ALIASES,
    CORRECTIONS,
    EVENTS,
    KINDS,
    MODEL,
    PICKS,
    SCALES,
    STATIONS,
)
from protocol.errors import FormatError
from protocol.text import LONGEST_LINE, head_of, printable

Told = Sequence[tuple[str, str]]  # an operator's headings or positions, each with its meaning
Judge = Callable[[list[str], dict[int, str]], Vocabulary | None]  # by headings, and what is told

_TITLE_LINES = 100  # the most that may stand above the header
_MOST_COLUMNS = 500
_NUMERIC = re.compile(r"[+-]?[.,]?\d")
# Each kind has one of these columns.
_SUBJECTS = (EVENTS, "latitude"), (STATIONS, "latitude"), (STATIONS, "station"), (MODEL, "vp")
_SUBJECT = re.compile(
    "|".join(stem for kind, name in _SUBJECTS for stem in kind.meanings[name].stems)
)
_PROSE = {"and", "with", "of", "the", "for"}


class Header(NamedTuple):
    kind: Vocabulary
    lines: int  # down to the first row
    delimiter: str
    titles: list[str]  # all empty, if the table has no header


def table_kind(data: bytes, options: ImportOptions = NO_OPTIONS) -> Vocabulary | None:
    """One of `meanings.KINDS`; None if `data` is no table of ours."""
    header = header_of(data, options)
    return header.kind if header else None


def header_of(data: bytes, options: ImportOptions = NO_OPTIONS) -> Header | None:
    return _header_of(head_of(data), options.columns)


@lru_cache(4)  # each reader asks in turn
def _header_of(head: str, told: Told) -> Header | None:
    return find_header(head, _kind, told)


def find_header(head: str, judge: Judge, told: Told = ()) -> Header | None:
    """The first line that `judge` takes for one. A comment counts only if no other follows it."""
    lines, commented = head.split("\n", _TITLE_LINES + 1)[: _TITLE_LINES + 1], None
    for above, line in enumerate(lines[:_TITLE_LINES]):
        if not line.strip() or "\0" in line:
            continue
        below = next((each for each in lines[above + 1 :] if each.strip(" #")), "")
        found = _as_header(line[:LONGEST_LINE], below[:LONGEST_LINE], above, judge, told)
        if line.lstrip('"').startswith("#"):
            commented = commented or found
        elif found and (any(found.titles) or not commented):
            return found
        elif commented:
            break
    return commented


def told_places(titles: Sequence[str], told: Told) -> Iterator[tuple[str, str, list[int]]]:
    """Each heading or position of `--column` with its meaning, and the columns that it names."""
    for name, meaning in told:
        name = clean(name)
        places = [place for place, title in enumerate(titles) if title == name]
        places = places or [p for p, t in enumerate(titles) if plain(t) == plain(name) != ""]
        if not places and _is_position(name) and int(name) <= len(titles):
            places = [int(name) - 1]
        yield name, meaning, places


def why_no_table(data: bytes, options: ImportOptions) -> str | None:
    """What a file lacks, if `--column` says that it is a table or it is nearly one of ours."""
    for _, meaning in options.columns:
        if not any(kind.knows(meaning) for kind in KINDS):
            lists = "; ".join(f"{kind.name}: {kind.listed()}" for kind in KINDS)
            return (
                f"--column: {printable(meaning, 40)!r} is no meaning. Those of each kind: {lists}"
            )
    if not (near := find_header(head_of(data), _nearest_kind, options.columns)):
        return _NEEDS if options.columns else None
    titles = ", ".join(printable(title, 40) for title in near.titles[:40] if title)
    for name, _, places in told_places(near.titles, options.columns):
        if not places:
            return f"--column: it has no column {name!r}" + f", only {titles}" * bool(titles)
    return f"its headings are {titles}, but {_NEEDS}" if titles else _NEEDS


_NEEDS = (
    "a table needs latitude, longitude and station or time; or station and phase; or vp and top. "
    "Say which column is which with --column HEADING=MEANING, or --column NUMBER=MEANING"
)


def _as_header(line: str, below: str, above: int, judge: Judge, told: Told) -> Header | None:
    """Where columns are told by position, the line may be the first row instead."""
    is_by_position = any(_is_position(name) for name, _ in told)
    for delimiter in (each for each in DELIMITERS if each in clean(line)):
        try:
            titles, row = split_header(line, delimiter), split([below], delimiter)[0].cells
        except FormatError:
            continue
        numbers = sum(bool(_NUMERIC.match(title)) for title in titles)
        if not 1 < len(titles) <= _MOST_COLUMNS or (delimiter == " " and _is_prose(titles)):
            continue
        if is_by_position and (below and abs(len(row) - len(titles)) > len(titles) // 3):
            continue
        if is_by_position and _is_first_row(titles, row):
            titles = [""] * len(titles)
        elif 2 * numbers > len(titles):
            continue
        places = {p: meaning for _, meaning, each in told_places(titles, told) for p in each}
        if not (kind := judge(titles, places)):
            continue
        # A title may well mention the columns, but a header has little else.
        known = sum(bool(each.meaning or each.is_told) for each in kind.columns(titles, places))
        if delimiter != " " or is_by_position or len(titles) <= 3 * known:
            return Header(kind, above + any(titles), delimiter, titles)
    return None


def _is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[1-9][0-9]{0,2}", name))


def _is_prose(words: list[str]) -> bool:
    return any(word.lower() in _PROSE or word.endswith(",") for word in words)


def _is_first_row(cells: list[str], below: list[str]) -> bool:
    if any(map(_NUMERIC.match, cells)):
        return True
    has_heading = any(column.meaning for kind in KINDS for column in kind.columns(cells, {}))
    return not (has_heading or any(map(_NUMERIC.match, below)))


def _meanings(
    kind: Vocabulary, titles: list[str], told: dict[int, str]
) -> tuple[set[str], set[str]]:
    """All that the columns have, and those that are beyond doubt."""
    columns = [column for column in kind.columns(titles, told) if column.meaning]
    return {c.meaning for c in columns}, {c.meaning for c in columns if not c.is_vague}


def _has_subject(titles: list[str]) -> bool:
    """A quick look, since every file that is imported is asked whether it is a table."""
    return any(_SUBJECT.match(plain(words_of(title))) for title in titles)


def _kind(titles: list[str], told: dict[int, str]) -> Vocabulary | None:
    if not (told or _has_subject(titles)):
        return None
    events, (picks, sure_picks), (stations, sure_stations) = (
        _meanings(EVENTS, titles, told)[0],
        _meanings(PICKS, titles, told),
        _meanings(STATIONS, titles, told),
    )
    corrections, place = _meanings(CORRECTIONS, titles, told)[0], {"latitude", "longitude"}
    has_time = bool(picks & {"time", "hour", "travel time"})
    if {"station", "phase", "correction"} <= corrections and not has_time:
        return CORRECTIONS
    if "station" in picks and (
        {"station", "phase"} <= sure_picks
        or ("phase" in picks and has_time and not place <= events | stations)
        or {"P time", "S time"} & (picks if "event" in sure_picks else sure_picks)
        or ({"P second", "S second"} & picks and has_time)
    ):
        return PICKS
    is_sited = "station" in sure_stations or bool(stations & {"elevation", "start"})
    is_list = {"station", *place} <= stations and (is_sited or "id" not in events)
    is_sized = bool(events & {"magnitude", *SCALES})
    if place <= events and events & {"time", "date", "year"}:
        # Events may name a station, and stations may have dates; but not magnitudes.
        is_timed = bool(events & {"time", "hour"})
        if is_sized or not is_list or (is_timed and ("depth" in events or not is_sited)):
            return EVENTS
    if is_list and (is_sited or not is_sized):
        return STATIONS
    model = _meanings(MODEL, titles, told)[0]
    if "vp" in model and model & {"top", "thickness", "depth", "bottom"}:
        return MODEL
    if {"alias", "station"} <= _meanings(ALIASES, titles, told)[0]:
        return ALIASES
    is_corrected = "station" in corrections and corrections & {"P correction", "S correction"}
    return CORRECTIONS if is_corrected else None


def _nearest_kind(titles: list[str], told: dict[int, str]) -> Vocabulary | None:
    if not (told or _has_subject(titles)):
        return None
    known = {kind: _meanings(kind, titles, told)[1] for kind in KINDS}
    best = max(KINDS, key=lambda kind: len(known[kind]))
    is_near = len(known[best]) > 2 and known[best] & {"latitude", "longitude", "phase", "vp"}
    return best if is_near or (told and known[best]) else None
