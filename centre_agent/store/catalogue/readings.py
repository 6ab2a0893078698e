"""Each event's picks. None is overwritten: which of them count is decided on reading."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.picks import ARRIVALS, NEW_POLARITY, NEW_TIME, Pick, Rank
from centre_agent.store.inventory.names import Names
from centre_agent.store.schema.catalogue import PickRow

OWN = 0  # in place of a merge's number, for our own automatic picks
_FIELDS = [field.name for field in fields(Pick)]


def by_merge(session: Session, event: int) -> dict[int, list[Pick]]:
    """An event's picks by the change that brought them, oldest first. Our picker's are OWN."""
    columns = [getattr(PickRow, name) for name in _FIELDS]
    query = select(PickRow.is_own, PickRow.merge_id, *columns)
    query = query.filter_by(event_id=event, superseded=False).order_by(PickRow.id)
    found = defaultdict(list)
    for is_own, merge, *values in session.execute(query):
        found[OWN if is_own else merge or OWN].append(_pick(values))
    return dict(sorted(found.items()))


def ever(session: Session, event: int) -> list[Pick]:
    """All of an event's picks, with those that our picker has since read again."""
    query = select(*(getattr(PickRow, name) for name in _FIELDS)).filter_by(event_id=event)
    return list(map(_pick, session.execute(query)))


def _pick(values: Sequence[Any]) -> Pick:
    return Pick(*values[:-1], Rank(values[-1]))  # type: ignore[call-arg]


def standing(session: Session, event: int, names: Names) -> list[Pick]:
    """Those that count, in order of time and under our names for their stations."""
    return counting(by_merge(session, event), names)


def counting(sets: Mapping[int, Sequence[Pick]], names: Names) -> list[Pick]:
    """As `standing`, of picks that are given by merge."""
    latest = {p.author: m for m, picks in sets.items() for p in picks if p.rank is Rank.AGENCY}
    offered = [
        (merge, replace(pick, station=names.station(pick.station)))
        for merge, picks in sets.items()
        for pick in picks
        if pick.rank is not Rank.AGENCY or latest[pick.author] == merge
    ]
    # Where an agency has read a station, none of our automatic arrivals there counts.
    read = {p.station for _, p in offered if p.rank is Rank.AGENCY and p.phase in ARRIVALS}
    rivals = defaultdict(list)
    for merge, pick in offered:
        if pick.rank or pick.station not in read or pick.phase not in ARRIVALS:
            rivals[pick.station, pick.phase].append(((pick.rank, merge), pick))
    found = []
    for each in rivals.values():
        best = max(claim for claim, _ in each)
        ranked = [pick for _, pick in sorted(each, key=lambda rival: rival[0], reverse=True)]
        found += [_completed(pick, ranked) for claim, pick in each if claim == best]
    return sorted(found, key=lambda pick: (pick.time, pick.station, pick.phase))


def _completed(pick: Pick, rivals: list[Pick]) -> Pick:
    """An analyst's change to a time or a polarity alone takes the other from the best that has it.

    So undoing the one leaves the other. `rivals` has the best first.
    """
    if pick.note == NEW_POLARITY:
        timed = next((each for each in rivals if each.note != NEW_POLARITY), pick)
        kept = {name: getattr(timed, name) for name in ("time", "uncertainty", "is_usable")}
        return timed if timed.is_deleted else replace(pick, **kept)
    if pick.note == NEW_TIME:
        signed = next((each for each in rivals if each.note != NEW_TIME), pick)
        return replace(pick, polarity=signed.polarity)
    return pick


def has_any_of(session: Session, event: int, change: int) -> bool:
    """Whether a change brought picks to an event, even if they count no longer."""
    query = select(PickRow.id).filter_by(event_id=event, merge_id=change)
    return session.scalar(query.limit(1)) is not None
