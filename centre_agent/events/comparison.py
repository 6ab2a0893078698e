"""Which earthquakes we and another agency both found, and which only one of us did."""

from collections import defaultdict
from typing import Literal, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store import catalogue
from centre_agent.store.catalogue import triggers
from centre_agent.store.catalogue.origins import hypocentre_of
from centre_agent.store.schema import Origin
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
    origins = defaultdict(list)
    near = Origin.time.between(window.start - _P_LAG, window.end + _P_LAG)
    for origin in session.scalars(
        select(Origin).where(near, ~Origin.withdrawn).order_by(Origin.id)
    ):
        origins[origin.event_id].append(origin)
    for quake in catalogue.quakes(session, window):
        own = [o for o in origins[quake.id] if o.is_own and o.evidence is not None]
        other = [o for o in origins[quake.id] if not o.is_own and _is_by(o, agency)]
        if not (own or other):
            continue
        shown = (own or other)[-1]
        onset = Span(shown.onset or shown.time, (shown.onset or shown.time + _P_LAG) + 1)
        heard.add(onset)
        ours, theirs = (hypocentre_of(o[-1]) if o else None for o in (own, other))
        is_heard = own or windows.overlapping(onset)
        by: Finder = "us" if not other else "both" if is_heard else "them"
        found.append(Finding(quake.hypocentre.time, by, quake.name, ours, theirs))
    bare = (r for r in recorded if not heard.overlapping((r.start, r.end)))
    found += [Finding(row.on, "us", "") for row in bare if window.start <= row.on < window.end]
    return sorted(found, key=lambda finding: finding.time)


def _is_by(origin: Origin, agency: str | None) -> bool:
    return agency is None or origin.author.lower() == agency.lower()
