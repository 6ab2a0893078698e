"""Agencies' bulletins with their arrivals: IMS1.0 (ISF), GSE2.0, MCHEDR and Seismic Handler's."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from centre_agent.formats.catalogues._records import (
    Format,
    Head,
    Line,
    add_by_obspy,
    begins_with,
    in_utc,
    lines_of,
    records,
)
from centre_agent.formats.hypocentre import Bulletin
from protocol.errors import FormatError
from protocol.text import counted, printable

_DATA_TYPE = re.compile(r"^DATA_TYPE +(?:BULLETIN|EVENT)\b(.{0,40})", re.I | re.M)
_GSE2 = re.compile(r"^(?:BEGIN|DATA_TYPE +BULLETIN) +GSE2\.0", re.I | re.M)
_EVENT = re.compile(r"EVENT(?: +\S|$)", re.I)
_IMS_WIDTH = 140
_GSE2_AUTHOR = 104  # the column that the standard gives it
_MCHEDR = re.compile(r"HY\d{8} [ \d]{6}\.\d\d.[ \d]\d\.\d{3}[NS]")
_EVT = re.compile(r"Event ID +:")
_EVT_SIGNS = {"+": "positive", "-": "negative"}


def _is_gse2(head: Head) -> bool:
    return bool(_DATA_TYPE.search(head.text) and _GSE2.search(head.text))


def _events(data: bytes, bulletin: Bulletin) -> Iterator[list[Line]]:
    """Those of a message's bulletin sections. If it breaks off, so may its last event."""
    lines, is_inside = list[Line](), False
    for line in lines_of(data):
        if line.text.upper().startswith("DATA_TYPE") or line.text.strip().upper() == "STOP":
            is_inside = bool(_DATA_TYPE.match(line.text))
            lines.append(Line(line.number, "STOP"))
        elif is_inside and line.text.strip() != ".":
            lines.append(line)
    for record in records(lines, _EVENT, Bulletin("")):
        end = next((n for n, line in enumerate(record) if line.text == "STOP"), len(record))
        yield record[:end]
    if is_inside:
        bulletin.problems.append("whatever followed its last line, since it ends without STOP")


def _read_ims(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    for line in lines_of(data):
        found = _DATA_TYPE.match(line.text)
        if found and not re.fullmatch(r" *IMS1\.0(:SHORT)? *", found[1], re.I):
            version = printable(found[1].strip()) or "of no version"
            raise FormatError(f"this bulletin is {version}; IMS1.0:short and GSE2.0 are read")
    for first, *rest in _events(data, bulletin):
        _, name, region = [*first.text.split(None, 2), "", ""][:3]
        # ObsPy cuts ids to eight letters, and fails on a line whose last columns are blank.
        padded = (t if t.lstrip()[0] == "(" else f"{t:{_IMS_WIDTH}}." for _, t in rest)
        lines = ["DATA_TYPE BULLETIN IMS1.0:short", "-", f"Event {0:8} {region}", *padded, "STOP"]
        mend = partial(_mend_ims, name)
        add_by_obspy(bulletin, first, lines, "IMS10BULLETIN", mend, skip_orphan=False)
    bulletin.problems = [p for p in bulletin.problems if "Phase block cannot be fully" not in p]
    return bulletin


def _mend_ims(name: str, event: Any) -> None:
    """The prime origin is the one so marked, else the last. Its own magnitude goes with it."""
    event.resource_id = name or None
    event.picks = [pick for pick in event.picks if pick.time]  # the others are only amplitudes
    _credit_agencies(event)
    primes = [o for o in event.origins if o.resource_id == event.preferred_origin_id]
    for prime in (primes or event.origins)[-1:]:
        own = [m for m in event.magnitudes if m.origin_id == prime.resource_id]
        own.sort(key=lambda m: not (m.magnitude_type or "").upper().startswith("MW"))
        event.preferred_magnitude_id = own[0].resource_id if own else None


def _credit_agencies(event: Any) -> None:
    """A bulletin's authors are agencies, and the date that ObsPy puts on them is today's."""
    for node in (event, *event.origins, *event.magnitudes, *event.picks):
        if made := node.creation_info:
            made.agency_id, made.creation_time = made.agency_id or made.author, None


def _read_gse2(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    header = ["BEGIN GSE2.0", "MSG_TYPE DATA", "MSG_ID one event", "DATA_TYPE BULLETIN GSE2.0"]
    for first, *rest in _events(data, bulletin):
        name = first.text[5:].strip()
        lines = [*header, f"EVENT {name}", *(line.text for line in rest), "", "", "", "STOP"]
        mend, fields = partial(_mend_gse2, bulletin, first, rest), _gse2_fields(rest)
        add_by_obspy(bulletin, first, lines, "GSE2", mend, default_network_code="", fields=fields)
    return bulletin


def _gse2_fields(lines: list[Line]) -> dict[str, dict[str, slice]]:
    """Some centres have the author and the event's type a column off, as the heading shows."""
    found = (line.text.find("Author") for line in lines)
    at = next((column for column in found if column > 0), _GSE2_AUTHOR)
    quality = {"antype": slice(at, at + 1), "loctype": slice(at + 2, at + 3)}
    return {
        "line_1": {"author": slice(at, at + 8)},
        "line_2": quality | {"evtype": slice(at + 4, at + 6)},
    }


def _mend_gse2(bulletin: Bulletin, first: Line, rest: list[Line], event: Any) -> None:
    """ObsPy leaves out without a word the arrivals that it cannot read."""
    event.resource_id = first.text[5:].strip()
    if event.event_type == "other event":  # as ObsPy calls one whose type is not known
        event.event_type = None
    _credit_agencies(event)
    heading = next((n for n, line in enumerate(rest, 1) if line.text.startswith("Sta ")), len(rest))
    if (lost := len(rest) - heading - len(event.picks)) > 0:
        bulletin.problems.append(f"{counted(lost, 'arrival')} of the event at line {first.number}")


def _read_mchedr(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    for record in records(lines_of(data), re.compile("HY"), bulletin):
        lines = (line.text.ljust(60) for line in record)
        add_by_obspy(bulletin, record[0], lines, "MCHEDR", _mend_mchedr)
    return bulletin


def _mend_mchedr(event: Any) -> None:
    """The first origin is the bulletin's hypocentre, and the others are centroids."""
    event.preferred_origin_id = event.origins[0].resource_id


def _read_evt(data: bytes) -> Bulletin:
    """Each phase is a block that names its event."""
    bulletin, events = Bulletin(""), dict[str, list[Line]]()
    for block in records(lines_of(data), _EVT, bulletin):
        events.setdefault(block[0].text.partition(":")[2].strip(), []).extend(block)
    for lines in events.values():
        add_by_obspy(bulletin, lines[0], _evt_lines(lines), "EVT", _credit_agencies)
    return bulletin


def _evt_lines(lines: list[Line]) -> Iterator[str]:
    """ObsPy takes a phase's flags for its name, and knows its sign only in QuakeML's words."""
    for _, text in lines:
        key, _, value = (part.strip() for part in text.partition(":"))
        if key.lower() == "phase name":
            yield from (text, f"Phase Flags: {value}")
        elif key.lower() == "sign":
            yield f"Sign: {_EVT_SIGNS.get(value, 'undecidable')}"
        elif key.lower() != "phase flags":
            yield text


FORMATS = (
    Format("GSE2.0 bulletin", _is_gse2, _read_gse2, in_utc),
    Format("IMS1.0 bulletin", lambda head: _DATA_TYPE.search(head.text), _read_ims, in_utc),
    Format("MCHEDR bulletin", begins_with(_MCHEDR), _read_mchedr, in_utc),
    Format(
        "Seismic Handler event file",
        lambda head: begins_with(_EVT)(head) and "End of Phase" in head.text,
        _read_evt,
    ),
)
