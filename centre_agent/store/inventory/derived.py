"""The slower streams that our stations derive, which inherit the recorded stream's epochs."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from sqlalchemy import Engine, select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import USUAL_RATE
from centre_agent.store import jobs
from centre_agent.store.inventory.history import ChannelEpoch, StationHistory
from centre_agent.store.schema import Dialup, IndexedFile
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId, band_code
from protocol.times import LIMIT, MICROSECOND, SECOND

_DERIVING = "stations that derive streams"
_USUAL_RATES = (20.0, 1.0, 0.1, 0.01)  # a station's derive.rates
_BANDS = ("FG", "CD", "HE", "BS", "M", "L", "V", "U", "R", "P", "T")  # the fastest first


def our_stations(session: Session) -> set[str]:
    """Those that run our station agent. Another maker's filters and gains are not known."""
    listed = dict(session.execute(select(Dialup.station, Dialup.is_logger)).all())
    return {s for s in (*listed, *jobs.recall(session, _DERIVING, [])) if not listed.get(s)}


def remember(session: Session, stations: set[str]) -> None:
    """Note stations as ours that the directory does not, or no longer, list."""
    jobs.remember(session, _DERIVING, sorted(stations | set(jobs.recall(session, _DERIVING, []))))


def parents(others: Iterable[StreamId], stream: StreamId) -> list[StreamId]:
    """Those of `others` that are of the same sensor in faster bands, the fastest first."""
    same = (other for other in others if _sensor(other) == _sensor(stream))
    return sorted((s for s in same if _band(s) < _band(stream) < len(_BANDS)), key=_band)


def inherit(engine: Engine, history: StationHistory, stream: StreamId) -> list[ChannelEpoch]:
    """The epochs that `stream` has from its parents, the fastest parent's first."""
    if len(stream.channel) != 3 or not (faster := parents(history.streams, stream)):
        return []
    found = []
    with Session(engine) as session:
        if history.station.upper() not in our_stations(session):
            return []
        periods = _derived_periods(session, stream)
        for parent in faster:
            recorded = last_rate(session, parent)
            for epoch in history.epochs(parent, inherited=False):
                rate = epoch.channel.rate or recorded or USUAL_RATE
                found += [
                    _inherited(epoch, stream, span, rate, slower)
                    for span, slower in periods
                    if span.overlaps(epoch.channel.span) and slower < rate
                ]
    return found


def _inherited(
    epoch: ChannelEpoch, stream: StreamId, span: Span, rate: float, slower: float
) -> ChannelEpoch:
    parent, own = epoch.channel.stream, epoch.channel.span
    taken = parent.channel[0].upper(), stream.channel[0].upper()
    between = (r for r in _USUAL_RATES if band_code(Fraction(r), taken[0]) not in taken)
    rates = rate, *(r for r in between if slower < r < rate), slower
    shared = Span(max(span.start, own.start), min(span.end, own.end))
    channel = replace(epoch.channel, stream=stream, span=shared, rate=slower)
    return replace(epoch, channel=channel, parent=parent, rates=rates)


def _sensor(stream: StreamId) -> str:
    return f"{stream.station_code}.{stream.location}.{stream.channel[1:]}".upper()


def _band(stream: StreamId) -> int:
    letter = stream.channel[0].upper()
    return next((n for n, letters in enumerate(_BANDS) if letter in letters), len(_BANDS))


def _derived_periods(session: Session, stream: StreamId) -> list[tuple[Span, float]]:
    """When it had which rate, by the archive; or, until that has any of it, the usual rate.

    Derived samples fall on whole periods. Others are a digitizer's own, and are left out.
    """
    days = select(IndexedFile.spans).filter_by(stream=str(stream))
    days = days.where(IndexedFile.start < IndexedFile.end)
    orders = IndexedFile.day.asc(), IndexedFile.day.desc()
    ends = [session.scalar(days.order_by(order).limit(1)) for order in orders]
    runs = [run for spans in ends for run in spans or ()]
    if not runs:
        letter = stream.channel[0].upper()
        return [(ALL_TIME, r) for r in _USUAL_RATES if band_code(Fraction(r), letter) == letter]
    if len({(rate, _is_on_grid(start, rate)) for start, _, rate in runs}) > 1:
        runs = [run for spans in session.scalars(days.order_by(IndexedFile.day)) for run in spans]
    changes: list[tuple[int, float | None]] = []
    for start, _, rate in runs:
        derived = rate if _is_on_grid(start, rate) else None
        if not changes or changes[-1][1] != derived:
            changes.append((int(start) if changes else -LIMIT, derived))
    stops = [start for start, _ in changes[1:]] + [LIMIT]
    return [(Span(a, b), rate) for (a, rate), b in zip(changes, stops, strict=True) if rate]


def _is_on_grid(time: float, rate: float) -> bool:
    period = SECOND / Fraction(rate).limit_denominator(1_000_000)
    return abs((int(time) + period / 2) % period - period / 2) <= 100 * MICROSECOND


def last_rate(session: Session, stream: StreamId) -> float | None:
    days = select(IndexedFile.spans).filter_by(stream=str(stream))
    spans = session.scalar(days.order_by(IndexedFile.day.desc()).limit(1))
    return spans[-1][2] if spans else None
