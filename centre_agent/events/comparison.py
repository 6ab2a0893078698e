"""Which earthquakes we and another agency both found, and which only one of us did."""

from typing import Literal, NamedTuple

from sqlalchemy.orm import Session

from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store import catalogue
from centre_agent.store.catalogue import triggers
from centre_agent.store.catalogue.preference import EventRecords
from protocol.spans import Span, SpanSet
from protocol.times import SECOND

Finder = Literal["both", "us", "them"]

_P_LAG = 30 * SECOND  # at most, for a report without picks


class Finding(NamedTuple):
    time: int
    found_by: Finder
    event: str  # empty for a trigger that holds no event
    ours: Hypocentre | None = None  # our automatic solution
    theirs: Hypocentre | None = None


def compare(session: Session, window: Span, agency: str | None = None) -> list[Finding]:
    """To have triggered on an earthquake is to have found it, located or not."""
    recorded = [
        r for r in triggers.during(session, window) if r.source in (triggers.OURS, triggers.PMON)
    ]
    windows, heard, found = SpanSet((r.start, r.end) for r in recorded), SpanSet(), []
    near = EventRecords.during(session, Span(window.start - _P_LAG, window.end + _P_LAG))
    for quake in catalogue.quakes(session, window, withdrawn=True):
        # To reject an event takes back our solution, and not the agency's word.
        records, is_ours = near.get(quake.id, EventRecords(())), not quake.hypocentre.withdrawn
        own = [o for o in records.standing if is_ours and o.is_own and o.evidence is not None]
        other = [o for o in records.standing if not o.is_own and _is_by(o.author, agency)]
        if not (own or other):
            continue
        shown = (own or other)[-1]
        onset = Span(shown.onset or shown.time, (shown.onset or shown.time + _P_LAG) + 1)
        heard.add(onset)
        ours, theirs = (records.reported(o[-1]) if o else None for o in (own, other))
        is_heard = own or windows.overlapping(onset)
        by: Finder = "us" if not other else "both" if is_heard else "them"
        found.append(Finding(quake.hypocentre.time, by, quake.name, ours, theirs))
    bare = (r for r in recorded if not heard.overlapping((r.start, r.end)))
    found += [Finding(row.on, "us", "") for row in bare if window.start <= row.on < window.end]
    return sorted(found, key=lambda finding: finding.time)


def _is_by(author: str, agency: str | None) -> bool:
    return agency is None or author.lower() == agency.lower()
