"""What `import` shows of a bulletin: picks that cannot be right, and in a dry run some rows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from centre_agent.detect.screening import impossible_picks
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick
from centre_agent.formats.tables.reading import ROWS_SHOWN
from centre_agent.store.inventory.names import Names
from protocol.times import format_time


def first_rows(reports: Sequence[Hypocentre]) -> list[str]:
    """The first events and picks, as they were understood."""
    events = (_event(h) for h in reports if h.is_placed or not h.picks)
    picks = (f"{_name(h)}: {_pick(pick)}" for h in reports for pick in h.picks)
    return [*islice(events, ROWS_SHOWN), *islice(picks, ROWS_SHOWN)]


def doubts(reports: Sequence[Hypocentre], names: Names) -> Iterator[tuple[int, str]]:
    """For each reason that picks are not located with, their number and a line about them."""
    for h in reports:
        picks = [replace(pick, station=names.station(pick.station)) for pick in h.picks]
        by_reason = defaultdict(list)
        for pick, why in impossible_picks(picks, names.sites).items():
            by_reason[why].append(f"{pick.station} {pick.phase}")
        for why, which in by_reason.items():
            subject = " and ".join(which) if len(which) < 3 else f"{len(which):,} picks"
            yield len(which), f"{_name(h)}: {subject} not used: {why}"


def _name(h: Hypocentre) -> str:
    return f"event {h.reference or format_time(h.time)}"


def _event(h: Hypocentre) -> str:
    words = [format_time(h.time)] * bool(h.reference)
    words += [f"latitude {h.latitude}", f"longitude {h.longitude}"] * h.is_placed
    words += [] if h.depth is None else [f"depth {h.depth:g} km"]
    words += [f"{size.type or 'M'} {size.value:g}" for size in h.magnitudes]
    words += filter(None, [h.event_type, "withdrawn" * h.withdrawn, h.locality])
    return f"{_name(h)}: {', '.join(words)}"


def _pick(pick: Pick) -> str:
    words = [f"{pick.station} {pick.phase}", format_time(pick.time) if pick.time else ""]
    words += [f"±{pick.uncertainty:g} s"] if pick.uncertainty else []
    words += [{1: "up", -1: "down"}.get(pick.polarity, ""), "not used" * (not pick.is_usable)]
    return ", ".join(filter(None, words))
