"""Our own solution of an event, from whichever of its picks count."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial

from sqlalchemy.orm import Session

from centre_agent.detect.locator import Locator, UnlocatableError
from centre_agent.detect.solver import Instrument, Solver
from centre_agent.earth.model import Model
from centre_agent.events.events import Entrance
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.response import transfer_of
from centre_agent.home import Home
from centre_agent.store import catalogue, jobs, setup
from centre_agent.store.catalogue import EventSummary, readings
from centre_agent.store.inventory import epochs
from centre_agent.store.inventory.names import Names
from centre_agent.store.schema import Epoch
from protocol.spans import Span
from protocol.streams import StreamId


class Relocator:
    """With the stations, corrections and model as they stood when it was made."""

    def __init__(self, home: Home, model: Model | None = None) -> None:
        self.home, self.entrance = home, Entrance(home)
        with Session(home.engine) as session:
            self.names = names = Names(session)
            locator = Locator(
                model or setup.model(session), names.sites, setup.corrections(session, names)
            )
        known = lru_cache(4096)(self._epochs)
        self.solver = Solver(locator, home.settings.detect, partial(_instrument, known))

    def relocate(self, event: int) -> EventSummary:
        """UnlocatableError leaves the event as it was."""
        with Session(self.home.engine) as session:
            picks = readings.standing(session, event, self.names)
            theirs = [h for h in catalogue.reports(session, event, own=False) if h.is_placed]
        try:
            solved = self.solver.solve(picks)
            found = self.signed(replace(solved, reviewed=any(pick.rank for pick in picks)))
        except UnlocatableError:
            # Polarities that come with their rays give a mechanism all the same.
            if not theirs or (found := self.solver.with_mechanism(theirs[0], picks)) is theirs[0]:
                raise
            # The hypocentre is still its author's, and no more reviewed than it was.
            found = replace(found, reference="", issued=None)
        if found.magnitude is None and (sized := [h for h in theirs if h.magnitude is not None]):
            size, scale = sized[0].magnitude, sized[0].magnitude_type
            found = replace(found, magnitude=size, magnitude_type=scale)
        with jobs.writing(self.home.engine) as session:
            return self.entrance.follow(session, catalogue.set_own(session, event, found))

    def signed(self, h: Hypocentre) -> Hypocentre:
        name, region = self.home.settings.name, self.home.regions.name(h)
        picks = tuple(
            pick if pick.rank or pick.author else replace(pick, author=name) for pick in h.picks
        )
        return replace(h, author=name, reference="", issued=None, region=region, picks=picks)

    def _epochs(self, stream: StreamId) -> list[tuple[Span, Callable[[], Instrument]]]:
        def instrument(row: Epoch) -> Instrument:
            response = self.home.inventory.response_of(row)
            gain = getattr(getattr(response, "instrument_sensitivity", None), "value", None) or 1
            return Instrument(transfer_of(response), (gain < 0) != ((row.dip or 0) > 0))

        with Session(self.home.engine) as session:
            rows = epochs.of_stream(session, stream)
        return [(Span(row.start, row.end), cache(partial(instrument, row))) for row in rows]


def _instrument(
    known: Callable[[StreamId], list[tuple[Span, Callable[[], Instrument]]]],
    stream: StreamId,
    time: int,
) -> Instrument:
    found = (get() for span, get in reversed(known(stream)) if span.start <= time < span.end)
    return next(found, Instrument())
