"""SEISAN's Nordic format, old and new: an S-file, many in a row, or their first lines alone."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from centre_agent.formats.catalogues._records import (
    Format,
    Line,
    add_by_obspy,
    begins_with,
    full_year,
    lines_of,
    pass_over,
    without_shared_ids,
)
from centre_agent.formats.hypocentre import Bulletin
from centre_agent.formats.picks import (
    CODA_END,
    RAW_AMPLITUDE,
    WOOD_ANDERSON,
    plain_phase,
    uncertainty_of_code,
)

_WIDTH = 80  # the last column has the line's type
_HYPOCENTRE = re.compile(
    r" (?:[12]\d|  )\d\d [ 01]\d[ 0-3]\d[ F][ 012][ \d][ 0-5][ \d] [ \d.]{4}."
    r"(?:.{58}1|[LRD].{0,57})\s*$"
)
_NEW_CLOCK = re.compile(r".{26}[ \d]{4} [ \d]{1,2}\.\d")  # of a phase line
_HEADINGS = {
    "OLD": " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7",
    "NEW": " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7",
}
_READ = "1HFMI"  # the other types of line have nothing that the catalogue keeps
_PHASE = " 4"
_AMPLITUDE = re.compile(r"I?[AV]")


def _read(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    for record in _events(lines_of(data), bulletin):
        version = _version(record)
        lines = [_with_century(line.text) for line in record if line.text[-1] in _READ]
        lines += [_HEADINGS[version], *_phases(record, version, bulletin)]
        comments = (line.text[:-1].partition("LOCALITY:")[2].strip() for line in record)
        mend = partial(_mend, next(filter(None, comments), ""))
        add_by_obspy(bulletin, record[0], lines, "Nordic", mend, nordic_format=version)
    return without_shared_ids(bulletin)


def _events(lines: list[Line], bulletin: Bulletin) -> Iterator[list[Line]]:
    """With every line at its full width. A compact file has no blank lines between its events."""
    filled = [line for line in lines if line.text]
    is_compact = all(_HYPOCENTRE.match(line.text) for line in filled[1:]) and (
        not filled or filled[-1].number - filled[0].number < len(filled)
    )
    record: list[Line] = []
    for line in [*lines, Line(0, "")]:
        is_first = bool(_HYPOCENTRE.match(line.text))
        is_whole = record and (is_compact or record[-1].text[-1] in _PHASE + "7")
        if record and (not line.text or (is_first and is_whole)):
            yield record
            record = []
        if record or is_first:
            record.append(Line(line.number, _typed(line.text, "1" if is_first else " ")))
        else:
            pass_over(line, bulletin)


def _typed(text: str, usual: str) -> str:
    """SEISAN counts bytes, so a line with letters beyond ASCII may seem short of its type."""
    if len(text) < _WIDTH <= len(text.encode()):
        text, usual = text[:-1], text[-1]
    return text[:_WIDTH] if len(text) >= _WIDTH else text.ljust(_WIDTH - 1) + usual


def _with_century(text: str) -> str:
    has_short_year = text[-1] in "1H" and text[1:3].isspace() and text[3:5].isdigit()
    return f" {full_year(int(text[3:5]))}{text[5:]}" if has_short_year else text


def _version(record: list[Line]) -> str:
    for line in record:
        if line.text[-1] == "7":
            return "NEW" if line.text[6:9] == "COM" else "OLD"
    phases = [line.text for line in record if line.text[-1] in _PHASE]
    return "NEW" if 2 * sum(bool(_NEW_CLOCK.match(p)) for p in phases) > len(phases) else "OLD"


def _phases(record: list[Line], version: str, bulletin: Bulletin) -> Iterator[str]:
    """ObsPy would lose the whole event for one faulty line, and passes over those of type 4."""
    clock = slice(18, 28) if version == "OLD" else slice(26, 37)
    for number, text in record:
        if text[-1] not in _PHASE or not text[clock].strip():
            continue
        if re.fullmatch(r"[ 0-4][ \d][ 0-5][ \d] *\d*\.?\d* *", text[clock]):
            yield text[:-1]
        else:
            bulletin.problems.append(f"line {number}: {text[clock].strip()!r} is no time")


def _mend(locality: str, event: Any) -> None:
    from obspy.core.event import EventDescription, Pick

    event.resource_id = _extra(event, "nordic_event_id") or None
    event.event_descriptions = [EventDescription(locality)]  # ObsPy puts the distance class there
    if event.focal_mechanisms:
        event.preferred_focal_mechanism_id = event.focal_mechanisms[0].resource_id
    origin, picks = event.origins[0], {pick.resource_id: pick for pick in event.picks}
    for pick in event.picks:
        _mend_pick(pick)
    origin.arrivals = [a for a in origin.arrivals if not _AMPLITUDE.match(a.phase or "")]
    if any(pick.evaluation_mode == "manual" for pick in event.picks):
        origin.evaluation_mode = "manual"
    for coda in event.amplitudes:
        onset = picks.get(coda.pick_id)
        if coda.type == "END" and coda.generic_amplitude and onset:
            first = min(p.time for p in picks.values() if _station(p) == _station(onset))
            end = Pick(time=first + coda.generic_amplitude, phase_hint=CODA_END)
            end.waveform_id, end.evaluation_mode = onset.waveform_id, onset.evaluation_mode
            end.creation_info = onset.creation_info
            event.picks.append(end)


def _mend_pick(pick: Any) -> None:
    name = pick.phase_hint or ""
    if _AMPLITUDE.match(name):
        pick.phase_hint = WOOD_ANDERSON if name in ("AML", "IAML") else RAW_AMPLITUDE
    if (code := _extra(pick, "nordic_pick_weight")).isdigit():
        pick.time_errors.uncertainty = uncertainty_of_code(int(code), plain_phase(name))
        if pick.time_errors.uncertainty is None:
            pick.evaluation_status = "rejected"


def _station(pick: Any) -> str:
    return str(pick.waveform_id.station_code)


def _extra(node: Any, key: str) -> str:
    return str(node.get("extra", {}).get(key, {}).get("value", "")).strip()


FORMAT = Format("Nordic", begins_with(_HYPOCENTRE), _read)
