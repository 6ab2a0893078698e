"""Lists of moment tensors: F-net's, Global CMT's NDK and CMTSOLUTION, and SCARDEC's.

The catalogue keeps each tensor's Mw and its nearest double couple.
"""

import re
from datetime import UTC, tzinfo
from typing import Any

from centre_agent.earth.zones import JST
from centre_agent.formats.catalogues._records import (
    NUMBER,
    Format,
    Head,
    add_by_obspy,
    begins_with,
    in_utc,
    lines_of,
    pass_over,
    records,
    reporting,
    time_of,
    without_shared_ids,
)
from centre_agent.formats.hypocentre import Bulletin
from protocol.errors import FormatError
from protocol.text import counted, head_of

_FNET_ROW = re.compile(r"^ ?\d{4}/\d\d/\d\d,\d\d:\d\d:[\d.]+\s[^\n;]{1,200}\d;\d+\s+\d+;\d", re.M)
_FNET_ZONE = re.compile(r"[(\uff08](UTC?|JST)[)\uff09]")
_FNET_TOTAL = re.compile(r"Total Number: *(\d{1,9})")
_NDK_CENTROID = re.compile(r"CENTROID: +-?\d+\.\d ")
_CMT = re.compile(rf" ?[A-Za-z][\w ]{{0,4}}?(\d{{4}}(?: +\d\d?){{4}}) +({NUMBER}) ")
_SCARDEC = re.compile(rf" *\d{{4}}(?: +\d\d?){{4}}(?: +{NUMBER}){{3}} *$")
_SCARDEC_SOURCE = re.compile(rf" *{NUMBER} +\d\.\d+E\+\d\d(?: +{NUMBER}){{7}} *$", re.I)


def _zone_of_fnet(data: bytes) -> tzinfo | None:
    """The list comes in UT or in JST, as its heading says. ObsPy takes either for UT."""
    stated = _FNET_ZONE.findall(_FNET_ROW.split(head_of(data, japanese=True), maxsplit=1)[0])
    return (JST if stated[-1] == "JST" else UTC) if stated else None


def _read_fnet(data: bytes) -> Bulletin:
    bulletin, rows, promised = Bulletin(""), 0, 0
    for line in lines_of(data):
        if _FNET_ROW.match(line.text):
            rows, words = rows + 1, line.text.split()
            end = next(n for n, word in enumerate(words) if ";" in word)  # of the region's name
            row = "\t".join([*words[:5], "_".join(words[5:end]), *words[end:]])
            lines = ["Total Number: 1 ", "Origin Time", row]
            add_by_obspy(bulletin, line, lines, "FNETMT", _mend_fnet)
        elif total := _FNET_TOTAL.search(line.text):
            promised += int(total[1])
        elif "<=" not in line.text:  # the conditions of the search
            pass_over(line, bulletin)
    if promised > rows:
        bulletin.notes.append(f"its heading counts {counted(promised, 'event')}, and it has {rows}")
    return bulletin


def _mend_fnet(event: Any) -> None:
    """ObsPy calls JMA's magnitude ML."""
    from obspy.core.event import CreationInfo, EventDescription

    event.creation_info = CreationInfo(agency_id="NIED")
    event.event_descriptions = [EventDescription(event.origins[0].region.replace("_", " "))]
    for size in event.magnitudes:
        if size.magnitude_type == "ML":
            size.magnitude_type, size.creation_info = "Mj", CreationInfo(agency_id="JMA")


def _read_ndk(data: bytes) -> Bulletin:
    """Five lines for each event, of which the third is the one that can be told for sure."""
    bulletin, lines = Bulletin(""), [line for line in lines_of(data) if line.text]
    starts = [n - 2 for n, line in enumerate(lines) if n > 1 and line.text.startswith("CENTROID:")]
    for start in starts:
        record = (line.text.ljust(80) for line in lines[start : start + 5])
        add_by_obspy(bulletin, lines[start], record, "NDK", _mend_cmt)
    taken = {start + n for start in starts for n in range(5)}
    for place, line in enumerate(lines):
        if place not in taken:
            pass_over(line, bulletin)
    return bulletin


def _is_cmtsolution(head: Head) -> bool:
    return begins_with(_CMT)(head) and any(line.startswith("event name:") for line in head.lines)


def _read_cmtsolution(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    for first, *rest in records(lines_of(data), _CMT, bulletin):
        with reporting(first, bulletin):
            if not (found := _CMT.match(first.text)) or len(rest) != 12:
                raise FormatError(f"an event has 13 lines, and this has {len(rest) + 1}")
            # ObsPy needs the first line's columns, and dates an event whose time is faulty 1970.
            time_of(minute := found[1].split(), seconds := float(found[2]))
            clock = "{:4}{:>3}{:>3}{:>3}{:>3}".format(*minute) + f"{seconds:6.2f}"
            lines = [f" PDE {clock}  {first.text[found.end() :]}", *(line.text for line in rest)]
            add_by_obspy(bulletin, first, lines, "CMTSOLUTION", _mend_cmt)
    return without_shared_ids(bulletin)


def _mend_cmt(event: Any) -> None:
    """An mb or Ms of 0 is none."""
    event.magnitudes = [size for size in event.magnitudes if size.mag]
    names = [each.text for each in event.event_descriptions if each.type == "earthquake name"]
    event.event_descriptions = [d for d in event.event_descriptions if d.type != "earthquake name"]
    event.resource_id = names[0] if names else None


def _is_scardec(head: Head) -> object:
    first, second = [*head.lines, "", ""][:2]
    return _SCARDEC.match(first) and _SCARDEC_SOURCE.match(second)


def _read_scardec(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    for record in records(lines_of(data), _SCARDEC, bulletin):
        with reporting(record[0], bulletin):
            words = record[0].text.split()
            time_of(words[:5], float(words[5]))  # as above
            add_by_obspy(bulletin, record[0], (line.text for line in record), "SCARDEC", _unnamed)
    return bulletin


def _unnamed(event: Any) -> None:
    event.resource_id, event.event_descriptions = None, []


def _refuse_focmec(data: bytes) -> Bulletin:
    raise FormatError("FOCMEC's solutions have no origin, so they belong to no event")


FORMATS = (
    Format("F-net list", lambda head: _FNET_ROW.search(head.text), _read_fnet, _zone_of_fnet),
    Format("NDK file", begins_with(_NDK_CENTROID), _read_ndk, in_utc),
    Format("CMTSOLUTION", _is_cmtsolution, _read_cmtsolution, in_utc),
    Format("SCARDEC file", _is_scardec, _read_scardec, in_utc),
    Format("FOCMEC", begins_with(re.compile(r"(?i).* for program Focmec\s*$")), _refuse_focmec),
)
