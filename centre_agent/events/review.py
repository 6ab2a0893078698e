"""What an operator makes of an event: other picks, acceptance or rejection."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from centre_agent.detect.locator import UnlocatableError
from centre_agent.events.events import Entrance
from centre_agent.events.relocation import Relocator
from centre_agent.formats.picks import DELETED, FIRST_MOTION, Pick, Rank
from centre_agent.home import Home
from centre_agent.store import catalogue, jobs
from centre_agent.store.catalogue import EventSummary, merges, readings
from centre_agent.store.inventory.names import Names
from protocol.errors import UsageError
from protocol.times import LIMIT


class Change(NamedTuple):
    station: str
    phase: str
    time: int | None  # None deletes the pick
    polarity: int = 0


def repick(
    home: Home, quake: EventSummary, changes: Iterable[Change], operator: str
) -> EventSummary:
    """Enter the changes as one merge, which can be undone, and locate the event again.

    UnlocatableError leaves all as it was.
    """
    relocator = Relocator(home)
    with jobs.writing(home.engine) as session:
        standing = readings.standing(session, quake.id, relocator.names)
        known = {(pick.station, pick.phase): pick for pick in standing}
        made = (_pick(change, known.get(change[:2]), operator) for change in changes)
        if picks := list(filter(None, made)):
            merge = merges.begin_review(session, operator, quake.name, home.clock())
            readings.add(session, quake.id, picks, merge)
            standing = readings.standing(session, quake.id, relocator.names)
            _check_order(standing, {pick.station for pick in picks})
            try:
                relocator.solver.locator.locate(standing)
            except UnlocatableError:  # polarities that come with their rays need no location
                h, are_timed = quake.hypocentre, any(p.phase != FIRST_MOTION for p in picks)
                if are_timed or relocator.solver.with_mechanism(h, standing) is h:
                    raise
    relocated = relocator.relocate(quake.id)
    # A rejection hides every other origin, so it has to move to the new one.
    return reject(home, relocated) if relocated.hypocentre.withdrawn else relocated


def accept(home: Home, quake: EventSummary) -> EventSummary:
    """As it stands, or as it stood before it was rejected."""
    entrance = Entrance(home)
    with jobs.writing(home.engine) as session:
        catalogue.forget_rejection(session, quake.id)
        catalogue.prefer(session, quake.id)
        h = catalogue.reports(session, quake.id)[0]
        if not h.is_placed:
            raise UsageError("the event has no location yet; locate it first")
        picks = tuple(readings.standing(session, quake.id, Names(session)))
        accepted = replace(h, reviewed=True, withdrawn=False, issued=None, picks=picks)
        entry = catalogue.set_own(session, quake.id, accepted)
        return entrance.follow(session, entry._replace(has_changed=True))


def reject(home: Home, quake: EventSummary) -> EventSummary:
    """It stays so, whatever is reported later, until it is accepted."""
    entrance = Entrance(home)
    with jobs.writing(home.engine) as session:
        catalogue.forget_rejection(session, quake.id)
        h = catalogue.prefer(session, quake.id).quake.hypocentre
        verdict = replace(h, reviewed=True, withdrawn=True, evidence=None)
        catalogue.add(session, quake.id, verdict, own=True)
        return entrance.follow(session, catalogue.prefer(session, quake.id))


def _check_order(picks: list[Pick], stations: set[str]) -> None:
    times = {(pick.station, pick.phase): pick.time for pick in picks if pick.is_usable}
    for station in sorted(stations):
        if times.get((station, "S"), LIMIT) <= times.get((station, "P"), -LIMIT):
            raise UsageError(f"{station}: S must come after P")


def _pick(change: Change, old: Pick | None, operator: str) -> Pick | None:
    """No pick is ever removed: one that is deleted gives way to a copy that has no weight."""
    if change.phase == FIRST_MOTION:  # which has no time to change, and must keep its ray
        return old and replace(old, polarity=change.polarity, author=operator, rank=Rank.ANALYST)
    if change.time is None:
        struck = old and replace(old, is_usable=False, polarity=0, note=DELETED)
        return struck and replace(struck, author=operator, rank=Rank.ANALYST)
    return Pick(
        *(change.station, change.phase, change.time),
        polarity=change.polarity,
        channel=old.channel if old else "",
        author=operator,
        rank=Rank.ANALYST,
    )
