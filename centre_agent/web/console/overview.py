"""The one screen that says what needs attention."""

import shutil
from typing import NamedTuple

from sqlalchemy import func, select

from centre_agent.dialup.listing import contacts, window_counts
from centre_agent.monitoring.attention import at_risk_before, concerns
from centre_agent.store.catalogue.searches import Search
from centre_agent.store.schema import Call, Worker
from centre_agent.web.context import RequestContext, Resource
from centre_agent.web.render import page
from protocol.spans import Span
from protocol.times import DAY, LIMIT


class Line(NamedTuple):
    port: str
    trouble: str
    station: str | None  # that is on it
    calls: int  # today
    seconds: float


def overview(context: RequestContext) -> Resource:
    home, servers = context.home, context.home.presence.servers()
    now, found = home.clock(), sorted(concerns(home), key=lambda concern: not concern.is_alarm)
    troubled = {concern.key.partition(" ")[0] for concern in found}
    with context.session() as session:
        fresh = Search(Span(now - 7 * DAY, LIMIT), status="pending", unplaced=True).count(session)
    return page(
        context,
        "console/overview.html",
        concerns=found,
        troubled=troubled,
        contacts=sorted(contacts(home), key=lambda each: each.entry.station not in troubled),
        soon=at_risk_before(home),
        windows=window_counts(home),
        lines=_lines(context, servers),
        servers=servers,
        relays={name: counts for server in servers for name, counts in server.counts.items()},
        unreviewed=fresh,
        free=shutil.disk_usage(home.archive.root).free,
    )


def _lines(context: RequestContext, servers: list[Worker]) -> list[Line]:
    today = Call.started >= context.around(context.home.clock()).span.start
    sums = select(Call.port, func.count(), func.sum(Call.seconds)).where(today).group_by(Call.port)
    calls_up = select(Call.port, Call.station).where(Call.worker.is_not(None))
    with context.session() as session:
        used = {port: (calls, seconds) for port, calls, seconds in session.execute(sums)}
        busy = dict(session.execute(calls_up).all())
    troubles = {key: text for server in servers for key, (text, _) in server.troubles.items()}
    ports = dict.fromkeys(
        [*(modem.port or "" for modem in context.home.settings.modem), *used, *busy]
    )
    return [Line(p, troubles.get(p, ""), busy.get(p), *used.get(p, (0, 0.0))) for p in ports]
