"""hypoDD's phase file, its list of events (event.dat) and its results (hypoDD.loc and .reloc)."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from centre_agent.formats.catalogues._records import (
    NUMBER,
    Format,
    Line,
    after,
    begins_with,
    lines_of,
    magnitude,
    number,
    pass_over,
    records,
    reporting,
    time_of,
    without_shared_ids,
)
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import Pick, Rank, plain_phase, uncertainty_of_code
from protocol.errors import FormatError
from protocol.text import printable

_VALUE = rf"\s+(?:{NUMBER}|(?i:nan)|\*+)"  # Fortran fills a field that overflows with stars
_DECIMAL = r"\s+-?\d*\.\d+"
_MINUTE = r"\d\d(?:\d\d)?(?:\s+\d\d?){4}"
_HEADER = re.compile(rf"\s*#\s*{_MINUTE}(?:{_VALUE}){{8}}(?:\s+\S+)+\s*$")
_MEANT_AS_HEADER = re.compile(r"\s*#\s*\d")
_RESULT = re.compile(
    rf"\s*\d+(?:{_DECIMAL}){{3}}(?:{_VALUE}){{6}}\s+{_MINUTE}{_DECIMAL}"
    rf"(?:(?:{_VALUE}){{2}}|(?:{_VALUE}){{8}})\s*$"
)
_STARTING_WIDTH = 18  # values in a row of hypoDD.loc; one of .reloc also has counts and residuals
_LISTED = re.compile(
    rf"\s*[12]\d{{3}}[01]\d[0-3]\d\s+\d{{1,8}}(?:{_DECIMAL}){{7}}\s+\d+(?:\s+\d)?\s*$"
)


def _read_phases(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    for header, *rest in records(lines_of(data), _MEANT_AS_HEADER, bulletin):
        with reporting(header, bulletin):
            if not _HEADER.match(header.text):
                raise FormatError("an event's line has 14 values, from the year to the id")
            words = header.text.replace("#", " ", 1).split()
            h = _hypocentre(time_of(words[:5], number(words[5])), words[6:10], words[13])
            picks = _picks(rest, h.time, bulletin)
            bulletin.hypocentres.append(replace(h, rms=_positive(words[12]), picks=picks))
    return _finished(bulletin)


def _picks(lines: list[Line], origin: int, bulletin: Bulletin) -> tuple[Pick, ...]:
    weighted = []
    for line in lines:
        if line.text.lstrip().startswith("#"):
            continue
        with reporting(line, bulletin):
            station, seconds, weight, phase, *_ = line.text.split()
            time = after(origin, number(seconds))
            pick = Pick(printable(station, 32), plain_phase(phase), time, rank=Rank.ANALYST)
            weighted.append((pick, abs(number(weight))))  # a minus only tells ph2dt to keep it
    are_graded = len({weight for _, weight in weighted if weight}) > 1
    return tuple(
        replace(
            pick,
            is_usable=weight > 0,
            uncertainty=_uncertainty(pick, weight) if weight and are_graded else None,
        )
        for pick, weight in weighted
    )


def _uncertainty(pick: Pick, weight: float) -> float | None:
    """The weights 1, 0.5, 0.2 and 0.1 stand for HYPO71's codes 0 to 3."""
    return uncertainty_of_code(sum(weight < bound for bound in (0.75, 0.35, 0.15)), pick.phase)


def _result(words: list[str]) -> Hypocentre:
    time = time_of(words[10:15], number(words[15]))
    # As a reviewed solution, a relocation outranks its starting origin, whichever comes first.
    is_relocated = len(words) > _STARTING_WIDTH
    return replace(_hypocentre(time, [*words[1:4], words[16]], words[0]), reviewed=is_relocated)


def _listed(words: list[str]) -> Hypocentre:
    day, clock = words[0], words[1].zfill(8)
    time = time_of([day[:4], day[4:6], day[6:], clock[:2], clock[2:4]], int(clock[4:]) / 100)
    return replace(_hypocentre(time, words[2:6], words[9]), rms=_positive(words[8]))


def _read_list(
    record: re.Pattern[str], read: Callable[[list[str]], Hypocentre], data: bytes
) -> Bulletin:
    bulletin = Bulletin("")
    for line in lines_of(data):
        if record.match(line.text):
            with reporting(line, bulletin):
                bulletin.hypocentres.append(read(line.text.split()))
        else:
            pass_over(line, bulletin)
    return _finished(bulletin)


def _hypocentre(time: int, words: list[str], name: str) -> Hypocentre:
    latitude, longitude, depth = map(number, words[:3])
    size = None if "*" in words[3] else magnitude(float(words[3]))
    return Hypocentre(time, latitude, longitude, depth, size, reference=printable(name))


def _positive(word: str) -> float | None:
    return float(word) if "*" not in word and float(word) > 0 else None


def _finished(bulletin: Bulletin) -> Bulletin:
    """The column of magnitudes must be filled, so those who have none write zeros."""
    if {h.magnitude for h in bulletin.hypocentres} == {0}:
        bulletin.hypocentres = [replace(h, magnitude=None) for h in bulletin.hypocentres]
        bulletin.notes.append("its magnitudes are all 0, which is read as none")
    return without_shared_ids(bulletin)


def _list_format(
    name: str, record: re.Pattern[str], read: Callable[[list[str]], Hypocentre]
) -> Format:
    """Such rows below a heading are a table's, whose columns may be others."""
    return Format(
        name,
        lambda head: head.lines and record.match(head.lines[0]),
        partial(_read_list, record, read),
    )


FORMATS = (
    Format("hypoDD phase file", begins_with(_HEADER), _read_phases),
    _list_format("hypoDD result", _RESULT, _result),
    _list_format("hypoDD event list", _LISTED, _listed),
)
