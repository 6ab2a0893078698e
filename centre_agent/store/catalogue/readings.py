"""Each event's picks. None is overwritten: which of them count is decided on reading."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields, replace

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from centre_agent.formats.picks import ARRIVALS, Pick, Rank
from centre_agent.store.inventory.names import Names
from centre_agent.store.schema import PickRow

OWN = 0  # in place of a merge's number, for our own automatic picks
_FIELDS = [field.name for field in fields(Pick)]


def by_merge(session: Session, event: int) -> dict[int, list[Pick]]:
    """Oldest first."""
    columns = [getattr(PickRow, name) for name in _FIELDS]
    query = select(PickRow.merge_id, *columns).filter_by(event_id=event).order_by(PickRow.id)
    found = defaultdict(list)
    for merge, *values in session.execute(query):
        found[merge or OWN].append(Pick(*values[:-1], Rank(values[-1])))  # type: ignore[call-arg]
    return dict(sorted(found.items()))


def standing(session: Session, event: int, names: Names) -> list[Pick]:
    """Those that count, in order of time and under our names for their stations."""
    sets = by_merge(session, event)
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
        found += [pick for claim, pick in each if claim == best]
    return sorted(found, key=lambda pick: (pick.time, pick.station, pick.phase))


def add(session: Session, event: int, picks: Iterable[Pick], merge: int | None) -> None:
    keys = {"event_id": event, "merge_id": merge}
    if rows := [{name: getattr(pick, name) for name in _FIELDS} | keys for pick in picks]:
        session.connection().execute(insert(PickRow), rows)


def replace_own(
    session: Session, event: int, picks: Sequence[Pick], stations: Collection[str] | None = None
) -> None:
    """Our automatic picks at the stations that were looked at; by default, at all."""
    own = delete(PickRow).filter_by(event_id=event, merge_id=None)
    session.execute(own if stations is None else own.where(PickRow.station.in_(stations)))
    add(session, event, picks, None)
