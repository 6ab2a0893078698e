"""What a route takes, at which rate, and for which of its receivers."""

import logging
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.config.win import Route, numbers_of
from centre_agent.dialup import queue
from centre_agent.formats.win_names import fallback_number
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.inventory.win_channels import stream_of
from centre_agent.store.schema import Dialup, Epoch
from protocol.errors import UsageError
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT

log = logging.getLogger(__name__)

RECVT_RATE = 500
_SHOWN = 3
_TRIED = "routes that have run"


class Known(NamedTuple):
    stream: StreamId
    rate: float | None
    number: int | None = None
    scope: str | None = None  # if it comes as WIN


class RouteRules:
    def __init__(self, route: Route, known: list[Known], *, is_new: bool = True) -> None:
        """UsageError if it `is_new`, and a channel that is known could not be sent."""
        self.route, self.name = route, f"the route to {', '.join(route.to)}"
        self._numbers = set(numbers_of(route.numbers))
        self._scopes: dict[int, str] = {}
        self._shares: dict[str, int] = {}
        self.refused: dict[StreamId, str] = {}
        for each in known:
            if (each.scope or route.dialup) and self.wants(each.stream, each.number):
                self.rate_for(each._replace(rate=each.rate or (route.rates or [100])[0]))
                self.receivers(each.stream)
        if is_new and (trouble := self.trouble):
            raise UsageError(trouble)
        self.refused.clear()  # until their data shows it again
        if not any(self.wants(each.stream, each.number) for each in known):
            log.warning("%s takes none of the channels that are known so far", self.name)

    @property
    def trouble(self) -> str | None:
        if not (refused := list(self.refused.items())):
            return None
        named = "; ".join(f"{stream} {reason}" for stream, reason in refused[:_SHOWN])
        more = f"; and {len(refused) - _SHOWN} more" * (len(refused) > _SHOWN)
        return (
            f"{self.name} cannot take all its channels: {named}{more}; set rates, or narrow streams"
        )

    def wants(self, stream: StreamId, number: int | None) -> bool:
        return stream.matches(self.route.streams) and (not self._numbers or number in self._numbers)

    def rate_for(self, channel: Known) -> int | None:
        """The rate to send it at, or None if it is refused."""
        route, (stream, given, number, scope) = self.route, channel
        is_taken = given in route.rates or not route.rates
        rate = Fraction((given or 0) if is_taken else route.rates[0])
        if rate.denominator != 1 or (given or 0) < 1:
            self.refused[stream] = f"has {given:g} Hz, and WIN has whole seconds"
        elif route.recvt and rate > RECVT_RATE:
            self.refused[stream] = f"would have {rate} Hz, and recvt rejects over {RECVT_RATE}"
        elif scope and number is not None and self._scopes.setdefault(number, scope) != scope:
            self.refused[stream] = (
                f"has the number {number:04X}, as a channel of {self._scopes[number]} has"
            )
        else:
            return int(rate)
        return None

    def receivers(self, stream: StreamId) -> range:
        """A split deals stations out in the order of the table, so new ones move no others."""
        if not self.route.split:
            return range(len(self.route.to))
        turn = self._shares.setdefault(stream.station_code, len(self._shares) % len(self.route.to))
        return range(turn, turn + 1)


def set_up(home: Home) -> list[RouteRules]:
    """A route that has run before only raises an alarm: a restart may have nobody to help it."""
    routes = home.settings.route
    known = known_channels(home) if routes else []
    with jobs.writing(home.engine) as session:
        tried = jobs.recall(session, _TRIED, [])
        rules = [RouteRules(route, known, is_new=repr(route) not in tried) for route in routes]
        jobs.remember(session, _TRIED, list(map(repr, routes)))
    return rules


def known_channels(home: Home) -> list[Known]:
    """All that may come: by the tables, the stations' own word, the inventory and the archive."""
    settings, found = home.settings.win, dict[StreamId, Known]()
    scopes = {port.network or settings.network for port in settings.port}
    rows = home.win_channels.current()
    for row in rows:
        stream = stream_of(row)
        scope = None
        if scopes and row.is_from_table:
            scope = row.scope if row.scope in scopes else min(scopes)
        found[stream] = Known(stream, row.rate, row.number, scope)
    numbered = {stream: number for number, stream in settings.numbered.items()}
    for stream, rate in _rates(home):
        number = numbered.get(stream)
        if stream.channel[1:] == "YX" and scopes:  # it came as WIN, and no table had it
            number = fallback_number(stream)
        scope = stream.network if number is not None and stream.network in scopes else None
        found[stream] = found.get(stream, Known(stream, rate, number, scope))._replace(rate=rate)
    return list(found.values())


def _rates(home: Home) -> Iterator[tuple[StreamId, float]]:
    now, index = home.clock(), home.archive.index
    with Session(home.engine) as session:
        stations = list(session.scalars(select(Dialup.station)))
        described = select(Epoch.stream, Epoch.rate).where(
            Epoch.end > now, Epoch.station.in_(stations)
        )
        yield from (
            (StreamId.parse(name), rate) for name, rate in session.execute(described) if rate
        )
        surveys = queue.surveys(session, stations).values()
    yield from ((held.stream, float(held.rate)) for survey in surveys for held in survey.streams)
    lately = Span(now - DAY, LIMIT)
    yield from ((held.stream, held.rate) for held in index.holdings(index.streams(lately), lately))
