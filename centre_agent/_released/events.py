"""The functions by which programs changed events, each as a change for the catalogue's writer."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy.orm import Session

from centre_agent._released.catalogue import Entry
from centre_agent.detect.locator import UnlocatableError
from centre_agent.earth.model import Model
from centre_agent.events import relocation
from centre_agent.events.changes import Addition, Relocation, Undo
from centre_agent.events.findings import Detection
from centre_agent.events.reports import Reports, add_sites
from centre_agent.events.review import Action, PickEdit, Review
from centre_agent.events.windows import Cut
from centre_agent.events.writer import CatalogueWriter
from centre_agent.events.writer.follow_ups import FollowUps
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import FIRST_MOTION
from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.catalogue.matching import Nearness
from protocol.spans import Span


class Entrance:
    """Queues what follows from a change that a program has made to the tables itself."""

    def __init__(self, home: Home) -> None:
        self._follow_ups, self.counts = FollowUps(home), Counter[str]()
        self.same = Nearness(home.settings.events.same_seconds, home.settings.events.same_km)

    def plan(self, h: Hypocentre) -> list[Cut]:
        return self._follow_ups.plan(h)

    def follow(
        self,
        session: Session,
        entry: Entry,
        wanted: list[Cut] | None = None,
        *,
        is_added: bool = False,
    ) -> EventSummary:
        quake, is_new, has_changed = entry
        unchanged = "lesser" if is_added else "known"
        self.counts["new" if is_new else "revised" if has_changed else unchanged] += 1
        self.counts += self._follow_ups.queue(
            session, quake, Addition(), has_changed=has_changed, is_new=is_new, wanted=wanted
        )
        return quake


class Relocator(relocation.Relocator):
    def __init__(self, home: Home, model: Model | None = None) -> None:
        super().__init__(home, model)
        self.entrance = Entrance(home)

    def relocate(self, event: int) -> EventSummary:
        outcome = CatalogueWriter(self.home, self).submit(Relocation([event], source="locate"))
        if event in outcome.unlocated:
            raise UnlocatableError(outcome.unlocated[event])
        return outcome.events[event]


class Change(NamedTuple):
    station: str
    phase: str
    time: int | None  # None deletes the pick
    polarity: int = 0


def enter(home: Home, bulletin: Bulletin) -> Counter[str]:
    return CatalogueWriter(home).submit(Reports(bulletin, source=bulletin.kind)).counts


def merge(home: Home, bulletin: Bulletin, source: str) -> Counter[str]:
    add_sites(home, bulletin)
    outcome = CatalogueWriter(home).submit(Reports(bulletin, source=source))
    return outcome.counts + Counter(merge=max(outcome.numbers, default=0))


def enter_findings(
    relocator: Relocator,
    found: list[Hypocentre],
    share: Span,
    stations: Collection[str],
    *,
    is_final: bool,
) -> list[EventSummary]:
    change = Detection(found, share, stations, is_final, source="detect")
    return list(CatalogueWriter(relocator.home, relocator).submit(change).events.values())


def repick(
    home: Home, quake: EventSummary, changes: Iterable[Change], operator: str
) -> EventSummary:
    """Of an accepted event, the new solution is accepted in place of the old."""
    edits = [PickEdit(*c, deletes=c.time is None and c.phase != FIRST_MOTION) for c in changes]
    with Session(home.engine) as session:
        is_accepted = catalogue.quake(session, quake.id).hypocentre.is_accepted
    action: Action = "accept" if is_accepted and edits else "relocate"
    return _reviewed(home, Review(quake.id, None, action, edits, author=operator))


def accept(home: Home, quake: EventSummary) -> EventSummary:
    """As it stands."""
    with Session(home.engine) as session:
        is_accepted = catalogue.quake(session, quake.id).hypocentre.is_accepted
    return _reviewed(home, Review(quake.id, None, "keep" if is_accepted else "accept"))


def reject(home: Home, quake: EventSummary) -> EventSummary:
    return _reviewed(home, Review(quake.id, None, "reject"))


def undo(home: Home, number: int) -> int:
    return CatalogueWriter(home).submit(Undo(number)).counts["undone"]


def _reviewed(home: Home, review: Review) -> EventSummary:
    return CatalogueWriter(home).submit(review).events[review.event]
