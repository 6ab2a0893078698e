"""An FDSN event service."""

from urllib.parse import parse_qsl, urlencode, urlsplit

from centre_agent.config.feeds import FdsnFeed
from centre_agent.feeds.feed import deliver
from centre_agent.feeds.intake import MOST_BYTES, Intake
from centre_agent.formats.quakeml import is_quakeml
from centre_agent.home import Home
from centre_agent.net.http import exchange
from centre_agent.store import jobs
from protocol.errors import SeisdialError
from protocol.times import DAY, SECOND, to_datetime

_FARTHEST_BACK = 30 * DAY
_NOTE_EVERY = 600 * SECOND


class Fdsn:
    """Asks for the last hours each time, as not every service can say what has changed."""

    def __init__(self, home: Home, settings: FdsnFeed) -> None:
        self._home, self._settings, self._intake = home, settings, Intake(home, is_polled=True)
        self._url = urlsplit(settings.url)
        self._name = f"fdsn {settings.url} {sorted(settings.query.items())}"
        self._last = b""

    def poll(self) -> None:
        now = self._home.clock()
        with jobs.writing(self._home.engine) as session:
            polled = min(jobs.recall(session, self._name, now), now)
        start = max(polled, now - _FARTHEST_BACK) - round(3600 * self._settings.hours * SECOND)
        data = exchange(self._query(start), most=MOST_BYTES)
        if data.strip() and not (is_quakeml(data) or data.lstrip().startswith(b"#")):
            raise SeisdialError("its answer is neither QuakeML nor FDSN text; check the url")
        if data.strip() and data != self._last:
            deliver(self._intake, data, self._url.hostname or "")
        self._last = data
        if polled == now or now - polled > _NOTE_EVERY:  # so that an outage leaves no hole
            with jobs.writing(self._home.engine) as session:
                jobs.remember(session, self._name, now)

    def _query(self, start: int) -> str:
        path = self._url.path.rstrip("/").removesuffix("/query")
        if "/event/" not in path:
            path = f"{path.removesuffix('/event').removesuffix('/fdsnws')}/fdsnws/event/1"
        given = dict(parse_qsl(self._url.query)) | self._settings.query
        query = {name: str(v).lower() if isinstance(v, bool) else v for name, v in given.items()}
        query["starttime"] = f"{to_datetime(start):%Y-%m-%dT%H:%M:%S}"
        return self._url._replace(path=f"{path}/query", query=urlencode(query)).geturl()
