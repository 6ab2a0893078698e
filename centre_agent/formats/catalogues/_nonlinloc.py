"""NonLinLoc's phase file (NLLOC_OBS) and its hypocentre-phase file, which has the same lines."""

import re
from collections.abc import Iterator
from dataclasses import replace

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
from centre_agent.formats.hypocentre import Bulletin, Hypocentre, Magnitude
from centre_agent.formats.picks import CODA_END, Pick, Rank, plain_phase
from protocol.errors import FormatError
from protocol.text import counted, printable

_PHASE = re.compile(rf"\s*(?:\S+\s+){{6}}\d{{8}}\s+\d{{1,4}}\s+{NUMBER}\s+[A-Za-z]{{3}}\s+{NUMBER}")
_LOCATION = re.compile(r'NLLOC\s+"')
_SEED_LABEL = re.compile(r"([A-Z0-9]{1,2})_([A-Z0-9]{2,5})(?:_([A-Z0-9-]{0,2})(?:_(\w{0,3}))?)?")
_POLARITIES = dict.fromkeys("CU+", 1) | dict.fromkeys("D-", -1)
_NO_WEIGHT = 999.0  # seconds; an error such as 99999.9 is how a pick is left unused
_FAILED = re.compile(r'"(ABORTED|IGNORED|REJECTED)"')


def _read_phases(data: bytes) -> Bulletin:
    """A blank line ends an event."""
    bulletin, picks, name = Bulletin(""), list[Pick](), ""
    for line in [*lines_of(data), Line(0, "")]:
        first, *rest = line.text.split() or [""]
        if first in ("", "PUBLIC_ID") or first.startswith("!END"):
            if picks:
                bulletin.hypocentres.append(replace(Hypocentre.of_picks(picks), reference=name))
            picks, name = [], _public_id(rest) if first == "PUBLIC_ID" else name * (not picks)
        elif first.startswith("#"):
            continue
        elif picks or _PHASE.match(line.text):
            with reporting(line, bulletin):
                picks += _picks(line.text)
        else:
            pass_over(line, bulletin)
    return without_shared_ids(bulletin)


def _public_id(words: list[str]) -> str:
    return printable(words[0]) if words and words[0] != "None" else ""


def _picks(line: str) -> list[Pick]:
    """What follows a > was computed. A weight of 0 there is a pick that the run did not use."""
    if not _PHASE.match(line):
        raise ValueError
    read, _, computed = (part.split() for part in line.partition(" > "))
    label, _, component, onset, phase, motion, day, clock, seconds, _, error, *more = read
    clock, spread = clock.zfill(4), number(error)
    weights = [*more[3:4], *computed[2:3]]
    station, channel = _codes(label, component.strip("?"))
    pick = Pick(
        printable(station, 32),
        plain_phase(phase),
        time_of([day[:4], day[4:6], day[6:], clock[:2], clock[2:]], number(seconds)),
        spread if 0 < spread < _NO_WEIGHT else None,
        _POLARITIES.get(motion.upper(), 0),
        onset.upper() if onset.upper() in ("I", "E") else "",
        printable(channel, 16),
        spread < _NO_WEIGHT and all(float(weight) != 0 for weight in weights),
        rank=Rank.ANALYST,
    )
    if pick.phase == "P" and more and (coda := number(more[0])) > 0:
        end = after(pick.time, coda)
        return [pick, Pick(pick.station, CODA_END, end, channel=pick.channel, rank=pick.rank)]
    return [pick]


def _codes(label: str, component: str) -> tuple[str, str]:
    """A label may be NET_STA, or NET_STA_LOC_CHA."""
    if not (codes := _SEED_LABEL.fullmatch(label)):
        return label, component and f".{component}"
    location, channel = (codes[3] or "").strip("-"), codes[4] or component
    return f"{codes[1]}.{codes[2]}", f"{location}.{channel}" if location or channel else ""


def _read_locations(data: bytes) -> Bulletin:
    bulletin, unplaced = Bulletin(""), dict[str, int]()
    for record in records(lines_of(data), _LOCATION, bulletin):
        with reporting(record[0], bulletin):
            lines = {line.text.split()[0]: line.text for line in record}
            if "END_NLLOC" not in lines:
                raise FormatError("the location is cut short, without its END_NLLOC")
            picks = tuple(_phase_block(record, bulletin))
            if not (fault := _fault(lines)):
                h = replace(_hypocentre(lines), picks=picks)
            elif picks:
                h, unplaced[fault] = Hypocentre.of_picks(picks), unplaced.get(fault, 0) + 1
            else:
                raise FormatError(f"the location is {fault}, and has no picks")
            name = _public_id(lines.get("PUBLIC_ID", "").split()[1:])
            bulletin.hypocentres.append(replace(h, reference=name))
    for fault, count in unplaced.items():
        bulletin.notes.append(f"only the picks are taken of {counted(count, 'location')} {fault}")
    return without_shared_ids(bulletin)


def _phase_block(record: list[Line], bulletin: Bulletin) -> Iterator[Pick]:
    is_inside = False
    for line in record:
        if (key := line.text.split()[0]) in ("PHASE", "END_PHASE", "END_NLLOC"):
            is_inside = key == "PHASE"
        elif is_inside or _PHASE.match(line.text):
            with reporting(line, bulletin):
                yield from _picks(line.text)


def _fault(lines: dict[str, str]) -> str:
    """Why its hypocentre is of no use. Without a transform, Lat and Long are km on its grid."""
    if failed := _FAILED.search(lines["NLLOC"]):
        return f"{failed[1].lower()} by NonLinLoc"
    transform = lines.get("TRANSFORM", lines.get("TRANS", "")).split()
    return "on a local grid" if transform[1:2] == ["NONE"] else ""


def _hypocentre(lines: dict[str, str]) -> Hypocentre:
    if "GEOGRAPHIC" not in lines:
        raise FormatError("the location has no GEOGRAPHIC line")
    place, quality = lines["GEOGRAPHIC"].split(), lines.get("QUALITY", "")
    sizes = [
        Magnitude(float(found[1]), scale)
        for key, scale in (("Mamp", "ML"), ("Mdur", "Md"))
        if (found := re.search(rf"\b{key}\s+({NUMBER})\s+[1-9]", quality))
        and magnitude(float(found[1])) is not None
    ]
    stations = _value(lines.get("QML_OriginQuality", ""), "usedStaCt")
    signature = re.match(r'SIGNATURE\s+"(.*?)(?:obs:|NLLoc:|")', lines.get("SIGNATURE", ""))
    author = printable(signature[1].strip(), 64) if signature else ""
    latitude, longitude, depth = map(number, place[9:14:2])
    return Hypocentre(
        time_of(place[2:7], number(place[7])),
        latitude,
        longitude,
        depth,
        sizes[0].value if sizes else None,
        sizes[0].type if sizes else "",
        author=author,
        stations=int(stations) if stations else None,
        rms=_value(quality, "RMS"),
        gap=_value(quality, "Gap"),
        other_magnitudes=tuple(size._replace(author=author) for size in sizes[1:]),
    )


def _value(line: str, key: str) -> float | None:
    """None for the -1 of what was not computed."""
    found = re.search(rf"\b{key}\s+({NUMBER})", line)
    return float(found[1]) if found and float(found[1]) >= 0 else None


FORMATS = (
    Format("NonLinLoc location file", begins_with(_LOCATION), _read_locations),
    Format("NonLinLoc phase file", begins_with(_PHASE), _read_phases),
)
