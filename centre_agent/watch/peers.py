"""Another centre's triggers, whose windows we save too."""

import json
from typing import Any

from centre_agent.config.detect import Peer
from centre_agent.formats.pmon import Trigger
from centre_agent.home import Home
from centre_agent.net.http import exchange
from centre_agent.store import jobs
from centre_agent.watch import windows
from protocol.errors import SeisdialError
from protocol.spans import Span
from protocol.text import printable
from protocol.times import DAY, format_time, parse_time

_LONGEST = DAY // 8
_MOST_BYTES = 10_000_000
_MOST_ZONES = 1000
_MOST_AN_HOUR = 1000  # each saves a window of all our streams


def poll(home: Home, peer: Peer) -> bool:
    """Tells whether there were any. The first time, it goes back a day."""
    url = peer.url.rstrip("/")
    name, tally = f"triggers of {url}", f"hour's triggers of {url}"
    with jobs.writing(home.engine) as session:
        after = jobs.recall(session, name, 0)
        hour, taken = jobs.recall(session, tally, (0, 0))
    if hour != (this_hour := home.clock() // (DAY // 24)):
        taken = 0
    query = f"after={after}" if after else f"start={format_time(home.clock() - DAY)}"
    try:
        answer = json.loads(exchange(f"{url}/triggers?{query}", most=_MOST_BYTES))
        listed = list(map(_read, answer))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise SeisdialError("its answer is no list of triggers; check the url") from None
    for number, trigger, window in listed:
        if (taken := taken + 1) > _MOST_AN_HOUR:
            raise SeisdialError(f"it has over {_MOST_AN_HOUR} triggers in an hour; the rest wait")
        if window.start <= trigger.on <= trigger.off <= window.end <= window.start + _LONGEST:
            windows.post(home, trigger, window, url, min(window.end - home.clock(), _LONGEST))
        with jobs.writing(home.engine) as session:
            jobs.remember(session, name, number)
            jobs.remember(session, tally, [this_hour, taken])
    return any(number > after for number, *_ in listed)


def _read(record: Any) -> tuple[int, Trigger, Span]:
    on, off, start, end = (parse_time(record[edge]) for edge in ("on", "off", "start", "end"))
    zones = tuple(printable(zone, 32).replace(" ", "_") for zone in record["zones"][:_MOST_ZONES])
    return int(record["id"]), Trigger(on, off, zones), Span(start, end)
