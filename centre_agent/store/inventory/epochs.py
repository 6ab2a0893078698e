"""Changes to channel epochs, each within the inventory's transaction."""

from collections.abc import Iterable
from dataclasses import asdict, replace

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Sensor
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.store.inventory import dates
from centre_agent.store.inventory.sites import correct_site as correct_site
from centre_agent.store.inventory.sites import move_site as move_site
from centre_agent.store.inventory.sites import position_of as position_of
from centre_agent.store.inventory.sites import site_of
from centre_agent.store.schema.inventory import Epoch, Precedence
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT

SAME_GAIN = 1.05  # the ratio within which two sources' gains agree
_PLACE = ("latitude", "longitude", "elevation")
_SET_UP = ("depth", "azimuth", "dip", "rate")
_RESPONSE = ("stream", "start", "response_in", "sensor", "is_flat")  # the first two find its node


def of_stream(session: Session, stream: StreamId) -> list[Epoch]:
    """In any letter case."""
    rows = select(Epoch).filter_by(station=stream.station_code.upper())
    rows = rows.where(func.upper(Epoch.stream) == str(stream).upper())
    return list(session.scalars(rows.order_by(Epoch.start, Epoch.precedence)))


def enter(
    session: Session,
    stream: StreamId,
    channels: Iterable[Channel],
    sha256: str | None,
    *,
    overwrite: bool = False,
) -> list[str]:
    """Enter a file's epochs of one stream, and return remarks. Its responses are in `sha256`.

    One with the start of a known epoch corrects it. An open one closes those before it.
    """
    known = of_stream(session, stream)
    others = [row for row in known if row.precedence == Precedence.METADATA]
    given, gone, remarks = list[Epoch](), [], []
    for channel in sorted(channels, key=lambda channel: channel.span):
        new = row_of(channel, sha256 if channel.has_response else None)
        if old := dates.same_epoch(others, new.start):
            others.remove(old)
            gone.append(old)
            _complete(new, old)
            if not overwrite:
                _keep_better_response(new, old)
                if new.end == LIMIT > old.end:  # an older download knows nothing of the closing
                    new.end = old.end
                    if not any(row.start >= old.end for row in others):
                        closed = dates.brief_time(old.end)
                        remarks.append(f"{stream} stays closed at {closed}; --replace opens it")
        elif before := dates.in_force(others, new.start):
            _complete(new, before, with_place=False)
        later = [row.start for row in others if row.start > new.start and row.end == LIMIT]
        if later and new.end == LIMIT and not overwrite:
            remarks.append(
                f"{stream}: the epoch {dates.dated(channel.span)} ends where the later known ones "
                "begin; --replace drops those"
            )
        given.append(new)
    if overwrite:
        gone, others = known, []
    for row in gone:
        session.delete(row)
    session.flush()
    dates.close_superseded([*others, *given])
    session.add_all(given)
    for old in (row for row in others if row.start < given[-1].start < given[-1].end < row.end):
        remarks.append(
            f"{stream}: the epoch {dates.dated(dates.span_of(old))} holds again from "
            f"{dates.brief_time(given[-1].end)}; if it does not, see inventory close"
        )
    return remarks + dates.overruled(str(stream), given, others)


def replace_all(
    session: Session, stream: StreamId, channels: dict[int, Channel], sha256: str
) -> int:
    """As `enter`. Returns how many of the stream's epochs are new or differ."""

    def held() -> set[tuple[Channel, str | None]]:
        return {(channel_of(row), row.response_in) for row in of_stream(session, stream)}

    before = held()
    enter(session, stream, channels.values(), sha256)
    return len(held() - before)


def close(session: Session, row: Epoch, time: int) -> None:
    """End an epoch that is in force at `time`. One that starts then is removed."""
    if row.start == time:
        session.delete(row)
    elif row.start < time < row.end:
        row.end = time


def describe(
    session: Session, channel: Channel, *, is_master: bool, options: ImportOptions = NO_OPTIONS
) -> int:
    """From a channel table. What it speaks for is cut out of the tables that say otherwise."""
    known = of_stream(session, channel.stream)
    held = [row for row in known if row.precedence == Precedence.TABLE]
    if options.since is None and not any(row.precedence > Precedence.HEADER for row in known):
        spoken = SpanSet([ALL_TIME])
    elif is_master and held and not options.replace:
        spoken = _spoken_for(channel.span, held)
    else:
        spoken = SpanSet([channel.span])
    is_current, changes = is_master and LIMIT - 1 in spoken, 0
    if channel.position and (is_current or not site_of(session, channel.stream.station_code)):
        changes += _settle_site(session, channel, held)
    alike = [row for row in held if _says(row, channel)]
    kept = SpanSet(map(dates.span_of, alike))
    if not (wanted := spoken - kept):
        return changes
    pieces = [(piece, channel) for piece in wanted | kept]
    for row in held:
        if row not in alike:
            pieces += [(piece, channel_of(row)) for piece in wanted.gaps(dates.span_of(row))]
        session.delete(row)
    session.flush()
    session.add_all(
        row_of(replace(what, span=span), None, Precedence.TABLE) for span, what in pieces
    )
    return changes + 1


def is_described(rows: Iterable[Epoch], channel: Channel) -> bool:
    """Whether a table has said the same of the channel for all its span."""
    alike = (row for row in rows if row.precedence == Precedence.TABLE and _says(row, channel))
    return not SpanSet(map(dates.span_of, alike)).gaps(channel.span)


def is_outweighed(rows: Iterable[Epoch], channel: Channel) -> bool:
    """Whether a response with another gain holds in place of a table's, to the end of its span."""
    lasting = (channel_of(row) for row in rows if row.response_in and row.end >= channel.span.end)
    ours = channel.sensor
    return any(ours and each.sensor and not gains_agree(each.sensor, ours) for each in lasting)


def carry_over(session: Session, old: StreamId, new: StreamId, rate: float, *, keep: bool) -> None:
    """Give a table's epochs of a channel to the stream that it turns out to be."""
    rows, theirs = (
        [row for row in of_stream(session, stream) if row.precedence == Precedence.TABLE]
        for stream in (old, new)
    )
    if old == new:
        for row in rows:
            row.rate = rate
        return
    if not theirs:
        moved = (replace(channel_of(row), stream=new, rate=rate) for row in rows)
        session.add_all(row_of(channel, None, Precedence.TABLE) for channel in moved)
    for row in () if keep else rows:
        session.delete(row)


def channel_of(row: Epoch) -> Channel:
    return Channel(
        StreamId.parse(row.stream),
        Span(row.start, row.end),
        position_of(row),
        row.depth,
        row.azimuth,
        row.dip,
        has_response=row.response_in is not None,
        rate=row.rate,
        sensor=Sensor(**row.sensor) if row.sensor else None,
        is_flat=bool(row.is_flat),
    )


def row_of(
    channel: Channel, response_in: str | None, precedence: Precedence = Precedence.METADATA
) -> Epoch:
    return Epoch(
        stream=str(channel.stream),
        station=channel.stream.station_code.upper(),
        start=channel.span.start,
        end=channel.span.end,
        precedence=precedence.value,
        **(vars(channel.position) if channel.position else {}),
        depth=channel.depth,
        azimuth=channel.azimuth,
        dip=channel.dip,
        rate=channel.rate,
        sensor=asdict(channel.sensor) if channel.sensor else {},
        response_in=response_in,
        is_flat=channel.is_flat,
    )


def gains_agree(a: Sensor, b: Sensor) -> bool:
    ratio = a.counts_per_unit / b.counts_per_unit
    return a.unit.upper() == b.unit.upper() and 1 / SAME_GAIN < ratio < SAME_GAIN


def _complete(new: Epoch, old: Epoch, *, with_place: bool = True) -> None:
    """A file that is silent on a channel's place or orientation, as RESP is, leaves them."""
    names = [name for name in _SET_UP if getattr(new, name) is None]
    is_as_deep = new.depth is None or new.depth == (old.depth or 0)
    if new.latitude is None and is_as_deep and (with_place or old.depth):
        names += _PLACE
    for name in names:
        setattr(new, name, getattr(old, name))


def _keep_better_response(new: Epoch, old: Epoch) -> None:
    """Stages are not given up for no response, or for their own sensitivity alone."""
    ours, theirs = channel_of(old), channel_of(new)
    is_implied = theirs.is_flat and ours.has_response and not ours.is_flat
    if is_implied and ours.sensor and theirs.sensor:
        is_implied = gains_agree(ours.sensor, theirs.sensor)
    if is_implied or not (theirs.has_response or theirs.sensor):
        for name in _RESPONSE:
            setattr(new, name, getattr(old, name))


def _spoken_for(span: Span, held: list[Epoch]) -> SpanSet:
    """Without a date, a table corrects the latest epoch. With one, it lasts until the next table.

    The brief epochs from WIN files' own tables stay, and do not end it.
    """
    if span == ALL_TIME:
        return SpanSet([dates.span_of(held[-1])])
    before = dates.in_force(held, span.start)
    later = [
        dates.span_of(row)
        for row in held
        if row.start > span.start and not (before and _says(row, channel_of(before)))
    ]
    end = min((each.start for each in later if each.length > DAY), default=span.end)
    return SpanSet(later).gaps((span.start, min(end, span.end)))


def _says(row: Epoch, channel: Channel) -> bool:
    return replace(channel_of(row), span=channel.span, rate=channel.rate) == channel


def _settle_site(session: Session, channel: Channel, held: list[Epoch]) -> bool:
    """A station's lines may differ, as for a borehole. Its site follows those that change."""
    assert channel.position
    station = channel.stream.station_code
    site = site_of(session, station)
    has_moved = site and held and position_of(held[-1]) == site
    return bool(not site or has_moved) and move_site(session, station, channel.position)
