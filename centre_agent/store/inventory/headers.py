"""What a waveform's header says of its channel. It speaks only for the time of its samples."""

from dataclasses import replace

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Position
from centre_agent.store.inventory import dates, epochs, sites
from centre_agent.store.inventory.history import StationHistory
from centre_agent.store.schema.inventory import Epoch, Precedence
from protocol.spans import SpanSet

_FIELDS = ("depth", "azimuth", "dip", "sensor")


def enter(session: Session, header: Channel) -> tuple[list[str], int]:
    """Fill in what the inventory lacks. Returns remarks, and the number of new epochs."""
    stream, span, place = header.stream, header.span, header.position
    station, remarks = stream.station_code, []
    (history,) = StationHistory.read(session, [station], span)
    known = history.channel(stream, (span.start + span.end) // 2)
    if place and known.position and _rounds_to(known.position, place):
        place = place if _last_at_site(session, station) else None
    elif place and known.position and history.is_dated(span):
        if (metres := sites.metres_between(place, known.position)) >= sites.MOVED:
            remarks.append(f"its header is {metres / 1000:.1f} km from the inventory, which stays")
        place = None
    ends = (history.channel(stream, time) for time in (span.start, span.end - 1))
    is_lacking = any(
        getattr(header, name) is not None and getattr(each, name) is None
        for each in ends
        for name in _FIELDS
    )
    if place and (not history.site or _is_latest_header(session, header)):
        sites.move_site(session, station, place)
    elif place and known.position and sites.metres_between(place, known.position) >= sites.MOVED:
        remarks.append("its header's position differs from the site's, and holds for its own time")
    theirs = (row for row in history.rows(stream) if row.precedence == Precedence.HEADER)
    gaps = SpanSet(map(dates.span_of, theirs)).gaps(span) if place or is_lacking else SpanSet()
    for gap in gaps:
        piece = replace(header, span=gap, position=place)
        session.add(epochs.row_of(piece, None, Precedence.HEADER))
    return remarks, len(gaps)


def _rounds_to(known: Position, place: Position) -> bool:
    """Whether `place` is only the known one again, as a header's float32 has it."""
    pairs = [(known.latitude, place.latitude), (known.longitude, place.longitude)]
    if place.elevation is not None:
        if known.elevation is None:
            return False
        pairs.append((known.elevation, place.elevation))
    return all(np.float32(ours) == np.float32(theirs) for ours, theirs in pairs)


def _last_at_site(session: Session, station: str) -> Epoch | None:
    """The latest header that gave the site its position, if headers did."""
    if not (site := sites.site_of(session, station)):
        return None
    rows = select(Epoch).filter_by(station=station.upper(), **vars(site))
    row = session.scalar(rows.order_by(Epoch.precedence.desc(), Epoch.start.desc()).limit(1))
    return row if row and row.precedence == Precedence.HEADER else None


def _is_latest_header(session: Session, header: Channel) -> bool:
    """Whether the site is known from headers alone, and this one is later, or less deep."""
    if not (last := _last_at_site(session, header.stream.station_code)):
        return False
    shallower = (last.depth or 0) - (header.depth or 0)
    return shallower > 0 or (shallower == 0 and header.span.start >= last.end)
