"""Takes one change out of one event, and mends what rested on it."""

from contextlib import suppress

from sqlalchemy.orm import Session

from centre_agent.events.changes import ChangeContext
from centre_agent.formats.hypocentre import UNKNOWN, Hypocentre
from centre_agent.store.catalogue import EventSummary, history, merges, readings, writing
from centre_agent.store.catalogue.origins import Method, Origin
from centre_agent.store.catalogue.preference import EventRecords


def take_back(
    session: Session, context: ChangeContext, entry: merges.Merge, quake: EventSummary
) -> bool:
    """Tells whether anything is left of the event. Every other change's records stay.

    The event has records of other changes too.
    """
    if entry.kind and history.is_last(session, quake.id, entry.id):  # so nothing rests on it
        writing.remove_change(session, quake.id, entry.id)
        return True
    event, records = quake.id, EventRecords.of(session, quake.id)
    had_picks = readings.has_any_of(session, event, entry.id)
    counted = readings.standing(session, event, context.names)
    gone = [origin for origin in records.origins if origin.merge_id == entry.id]
    later = [origin for origin in records.origins if _was_located_after(origin, entry)]
    # A mechanism from polarities alone comes with a copy of its author's hypocentre.
    stale = [o for o in later if had_picks or any(_place(o) == _place(each) for each in gone)]

    writing.remove_change(session, event, entry.id)
    if had_picks and later and readings.standing(session, event, context.names) == counted:
        stale.pop()  # the picks that went had ceased to count before the latest was found
    records = EventRecords.of(session, event)
    for origin in stale:
        writing.outdate(records, origin)
    if gone or stale:
        _locate_again(session, context, event, records)
    # These were part of the change, from before changes owned their solutions.
    writing.remove_origins(session, records, [o for o in stale if o.merge_id is None])
    return _keep_an_origin(session, quake)


def _was_located_after(origin: Origin, entry: merges.Merge) -> bool:
    if origin.method != Method.LOCATION:
        return False
    return not entry.kind if origin.merge_id is None else origin.merge_id > entry.id


def _place(origin: Origin) -> tuple[object, ...]:
    return origin.time, origin.latitude, origin.longitude


def _locate_again(
    session: Session, context: ChangeContext, event: int, records: EventRecords
) -> None:
    """If our latest solution is outdated, the change that it belongs to gets a new one."""
    ours = [origin for origin in records.origins if origin.method == Method.LOCATION]
    if ours and ours[-1].is_outdated and readings.by_merge(session, event).keys() - {readings.OWN}:
        from centre_agent.detect.locator import UnlocatableError

        with suppress(UnlocatableError):
            found = context.relocator.solution(session, event)
            writing.add_origin(session, event, ours[-1].merge_id, found, Method.LOCATION)


def _keep_an_origin(session: Session, quake: EventSummary) -> bool:
    """An event that has lost its place, and has picks or a tensor, is listed without one."""
    event, records = quake.id, EventRecords.of(session, quake.id)
    if any(not o.is_outdated or records.holders(o) for o in records.origins):
        return True
    picks = [pick for each in readings.by_merge(session, event).values() for pick in each]
    unplaced = Hypocentre(quake.hypocentre.time, UNKNOWN, UNKNOWN)
    if owners := merges.with_readings(session, event):
        h = Hypocentre.of_picks(picks) if picks else unplaced
        writing.add_origin(session, event, owners[-1], h, Method.REPORT)
    elif records.decisions and not records.origins:  # unlisted, should it be reported again
        owner = records.decisions[-1].merge_id
        added = writing.add_origin(session, event, owner, unplaced, Method.REPORT)
        writing.outdate(added, added.origins[0])
    return bool(owners or records.decisions or records.origins)
