"""Our own solution of an event, from whichever of its picks count."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

from sqlalchemy.orm import Session

from centre_agent.detect.locator import Locator, UnlocatableError
from centre_agent.detect.solver import Instrument, Solver
from centre_agent.earth.model import Model
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.metadata import Position
from centre_agent.formats.picks import Pick, Rank
from centre_agent.formats.response import transfer_of
from centre_agent.home import Home
from centre_agent.store import setup
from centre_agent.store.catalogue import readings
from centre_agent.store.catalogue.preference import EventRecords
from centre_agent.store.inventory import Inventory
from centre_agent.store.inventory.history import ChannelEpoch
from centre_agent.store.inventory.names import Names
from protocol.streams import StreamId


class Relocator:
    """Solves events, with the stations, corrections and model as they stood when it was made."""

    def __init__(self, home: Home, model: Model | None = None) -> None:
        self.home = home
        with Session(home.engine) as session:
            self.names = names = Names(session)
            model, corrections = model or setup.model(session), setup.corrections(session, names)
        self._history = cache(home.inventory.history)
        self._instrument_in = lru_cache(4096)(partial(_instrument_in, home.inventory))
        locator = Locator(model, names.sites, corrections, self._position)
        self.solver = Solver(locator, home.settings.detect, self._instrument, self._dip)

    def solution(
        self,
        session: Session,
        event: int,
        picks: Sequence[Pick] | None = None,
        *,
        must_locate: bool = False,
    ) -> Hypocentre:
        """Solve an event from the picks that count, or from these. It raises UnlocatableError.

        It has a magnitude only if the picks give one. With `must_locate`, a mechanism will not do.
        """
        picks = readings.standing(session, event, self.names) if picks is None else picks
        try:
            solved = self.signed(self.solver.solve(picks))
        except UnlocatableError:
            # Polarities that come with their rays give a mechanism all the same.
            if must_locate or not (theirs := EventRecords.of(session, event).best_report()):
                raise
            if (found := self.solver.with_mechanism(theirs, picks)) is theirs:
                raise
            # The hypocentre is still its author's, and no more reviewed than it was.
            unsized = replace(found, magnitude=None, magnitude_type="", other_magnitudes=())
            return replace(unsized, reference="", issued=None, event_type="")
        ranks = {pick.rank for pick in picks}
        agencies = {pick.author for pick in picks if pick.rank is Rank.AGENCY}
        read_by = "" if Rank.ANALYST in ranks else ", ".join(sorted(agencies))
        return replace(solved, reviewed=any(ranks), read_by=read_by)

    def signed(self, h: Hypocentre) -> Hypocentre:
        name, region = self.home.settings.name, self.home.regions.name(h)
        picks = tuple(
            pick if pick.rank or pick.author else replace(pick, author=name) for pick in h.picks
        )
        return replace(h, author=name, reference="", issued=None, region=region, picks=picks)

    def _position(self, station: str, channel: str, time: int) -> Position | None:
        return self._history(station).position(time, channel)

    def _dip(self, stream: StreamId, time: int) -> float | None:
        return self._history(stream.station_code).channel(stream, time).dip

    def _instrument(self, stream: StreamId, time: int) -> Instrument:
        epoch = self._history(stream.station_code).epoch(stream, time)
        return self._instrument_in(epoch) if epoch else Instrument()


def _instrument_in(inventory: Inventory, epoch: ChannelEpoch) -> Instrument:
    response = inventory.response_in(epoch)
    gain = getattr(getattr(response, "instrument_sensitivity", None), "value", None) or 1
    return Instrument(transfer_of(response), (gain < 0) != ((epoch.channel.dip or 0) > 0))
