"""Takes a merge back."""

from contextlib import suppress

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from centre_agent.detect.locator import UnlocatableError
from centre_agent.dialup import queue
from centre_agent.events.relocation import Relocator
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.home import Home
from centre_agent.store import catalogue, jobs
from centre_agent.store.catalogue import merges, readings
from centre_agent.store.jobs import State
from centre_agent.store.schema import Event, Job, Merge, Origin, PickRow
from protocol.errors import UsageError

_LARGEST_ID = 2**63 - 1  # the database cannot be asked for one beyond it


def undo(home: Home, number: int) -> int:
    """Returns how many events it had touched. Those that only it knew of are removed."""
    relocator = Relocator(home)
    with jobs.writing(home.engine) as session:
        if not 0 < number <= _LARGEST_ID or session.get(Merge, number) is None:
            raise UsageError(f"there is no merge {number}; `merges` lists them")
        events: set[int] = set()
        for table in (Origin, PickRow):
            events.update(session.scalars(select(table.event_id).filter_by(merge_id=number)))
            session.execute(delete(table).filter_by(merge_id=number))
        session.execute(delete(Merge).filter_by(id=number))
        again = [event for event in sorted(events) if _restore(relocator, session, event, number)]
    for event in again:
        with suppress(UnlocatableError):
            relocator.relocate(event)
    return len(events)


def _restore(relocator: Relocator, session: Session, event: int, number: int) -> bool:
    """Tells whether our revised solution has to be made anew."""
    sets = readings.by_merge(session, event)
    revised = delete(Origin).filter_by(event_id=event, is_own=True, withdrawn=False)
    if readings.OWN in sets:  # then the automatic solution owes nothing to a merge
        revised = revised.filter_by(reviewed=True)
    was_revised = session.connection().execute(revised).rowcount > 0
    picks = [pick for each in sets.values() for pick in each]
    if all(h.reviewed and h.withdrawn for h in catalogue.reports(session, event)):  # or has none
        if not picks or _has_only_corrections(relocator, session, event):
            _remove(relocator.home, session, event, number)
            return False
        catalogue.add(session, event, Hypocentre.of_picks(picks), max(sets) or None)
    relocator.entrance.follow(session, catalogue.prefer(session, event))
    return was_revised and any(merge != readings.OWN for merge in sets)


def _has_only_corrections(relocator: Relocator, session: Session, event: int) -> bool:
    """An operator's changes to picks that are now gone, and too few to stand by themselves."""
    name = session.get_one(Event, event).name
    if readings.OWN in readings.by_merge(session, event):
        return False
    if not all(merges.is_review(merge, name) for merge in merges.of_event(session, event)):
        return False
    try:
        relocator.solver.locator.locate(readings.standing(session, event, relocator.names))
    except UnlocatableError:
        return True
    return False


def _remove(home: Home, session: Session, event: int, number: int) -> None:
    name = session.get_one(Event, event).name
    reviews = [m.id for m in merges.of_event(session, event) if merges.is_review(m, name)]
    for table in (Origin, PickRow):
        session.execute(delete(table).filter_by(event_id=event))
    session.execute(delete(Merge).where(Merge.id.in_(reviews)))
    its = Job.event_id == event
    queue.cancel(home, session, its, "the merge was undone")
    # The event may come again under its name, and its jobs would then pass for known.
    jobs.change(session, its & (Job.state == State.CANCELLED), key=Job.key + f" of merge {number}")
    jobs.change(session, its, event_id=None)
    session.execute(delete(Event).filter_by(id=event))
