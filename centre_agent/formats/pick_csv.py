"""Pick lists: a row for each reading. Also the small tables that go with them."""

from collections import defaultdict
from dataclasses import replace
from datetime import tzinfo

from centre_agent.formats.dates import is_day_first, parse_moment
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import FIRST_MOTION, Pick, Rank, plain_phase
from centre_agent.formats.table import NoHeaderError, Row, has_header, headings, read_table
from protocol.errors import FormatError
from protocol.text import printable
from protocol.times import format_time

_STATION = {
    "network": headings("network net", ",code"),
    "station": headings("station sta stn", ",code,id"),
}
_COLUMNS = {
    **_STATION,
    "event": ["eventid", "event", "evid", "eventindex", "id"],
    "location": ["location", "loc"],
    "channel": ["channel", "cha", "chan"],
    "phase": ["phase", "phasetype", "phasehint", "phasename"],
    "time": headings("time picktime phasetime arrivaltime datetime timestamp", ",utc"),
    "uncertainty": headings("uncertainty error sigma timeerror timeuncertainty", ",s"),
    "weight code": ["weightcode"],
    "weight": ["weight"],
    "polarity": ["polarity", "firstmotion"],
    "onset": ["onset"],
    "amplitude": ["amplitude"],
    "azimuth": headings("azimuth", ",deg"),
    "take-off": headings("takeoff takeoffangle", ",deg"),
    "author": ["author", "agency"],
    "status": ["status", "evaluationmode"],
}
HEADER = (
    *("event_id", "station", "location", "channel", "phase", "time", "uncertainty_s", "polarity"),
    *("onset", "weight", "amplitude", "author", "status"),
)
_POLARITIES = {
    **dict.fromkeys(("u", "c", "+", "1", "+1", "up", "positive", "compression"), 1),
    **dict.fromkeys(("d", "-", "-1", "down", "negative", "dilatation"), -1),
}
_STATUSES = {"automatic": Rank.AUTOMATIC, "agency": Rank.AGENCY}
_CODE_SECONDS = (0.02, 0.04, 0.08, 0.16)  # HYPO71's codes 0 to 3, for P; 4 and above are unused


def is_pick_table(data: bytes) -> bool:
    return has_header(data, _COLUMNS, required=("station", "phase"))


def read_pick_csv(data: bytes, place: tzinfo) -> Bulletin:
    """Its events have only a name and picks. Those of polarities alone have the time 0."""
    try:
        rows = read_table(data, _COLUMNS, required=("event", "station", "phase"))
    except NoHeaderError:
        raise FormatError("a table of picks needs the heading event_id, to group them by") from None
    day_first = is_day_first(row.cells.get("time", "") for row in rows)
    bulletin, events = Bulletin("pick table"), defaultdict(list)
    for row in rows:
        try:
            if not row.text("event"):
                raise FormatError("the event is missing")
            is_timed = "time" in row.cells or not row.text("take-off")
            time = parse_moment(row.text("time"), place, day_first) if is_timed else None
            pick = _pick(row, time)  # first, or a bad row would leave an event without picks
            events[printable(row.text("event"))].append(pick)
        except FormatError as error:
            bulletin.problems.append(f"line {row.line}: {error}")
    for name, picks in events.items():
        bulletin.hypocentres.append(replace(Hypocentre.of_picks(picks), reference=name))
    return bulletin


def as_row(event: str, pick: Pick) -> tuple[object, ...]:
    location, _, channel = pick.channel.rpartition(".")
    return (
        *(event, pick.station, location, channel, pick.phase, format_time(pick.time)),
        *(pick.uncertainty, pick.polarity or None, pick.onset, int(pick.is_usable)),
        *(pick.amplitude, pick.author, pick.rank.name.lower()),
    )


def read_aliases(data: bytes) -> tuple[dict[str, str], list[str]]:
    """Another agency's names for stations, each with ours; and the rows that were skipped."""
    columns = {**_STATION, "alias": ["alias", "jma", "jmacode", "theirs"]}
    aliases, problems = dict[str, str](), []
    for row in read_table(data, columns, required=("alias", "station")):
        try:
            if not row.text("alias"):
                raise FormatError("the alias is missing")
            alias, station = row.text("alias").upper(), _station(row)
            if aliases.setdefault(alias, station) != station:
                raise FormatError(f"{printable(alias)} is {aliases[alias]} above")
        except FormatError as error:
            problems.append(f"line {row.line}: {error}")
    return aliases, problems


def read_corrections(data: bytes) -> tuple[dict[str, dict[str, float]], list[str]]:
    """By station and phase, the seconds that it comes late; and the rows that were skipped."""
    delays = {p: headings(f"{p}correction {p}corr {p}delay".lower(), ",s") for p in "PS"}
    corrections, problems = {}, []
    for row in read_table(data, _STATION | delays, required=("station", "P")):
        try:
            given = {p: s for p in "PS" if (s := row.optional_number(p)) is not None}
            if any(abs(seconds) > 60 for seconds in given.values()):
                raise FormatError("a correction must be from -60 to 60 s")
            corrections[_station(row)] = given
        except FormatError as error:
            problems.append(f"line {row.line}: {error}")
    return corrections, problems


def _station(row: Row) -> str:
    network, station = (printable(row.text(name), 32).upper() for name in ("network", "station"))
    if not station:
        raise FormatError("the station is missing")
    return f"{network}.{station}" if network and "." not in station else station


def _pick(row: Row, time: int | None) -> Pick:
    if not row.text("phase"):
        raise FormatError("the phase is missing")
    phase = FIRST_MOTION if time is None else plain_phase(row.text("phase"))
    code, uncertainty = row.optional_number("weight code"), row.optional_number("uncertainty")
    is_usable = row.optional_number("weight") != 0 and (code is None or 0 <= code < 4)
    if uncertainty is None and code is not None and is_usable:
        uncertainty = _CODE_SECONDS[int(code)] * (2 if phase == "S" else 1)
    onset, channel = row.text("onset")[:1].upper(), printable(row.text("channel"), 8).upper()
    author = printable(row.prose("author"), 64)
    return Pick(
        _station(row),
        phase,
        time or 0,
        uncertainty,
        _POLARITIES.get(row.text("polarity").lower(), 0),
        onset if onset in ("I", "E") else "",
        channel and f"{printable(row.text('location'), 2)}.{channel}",
        is_usable,
        row.optional_number("amplitude"),
        azimuth=row.optional_number("azimuth"),
        takeoff=row.optional_number("take-off"),
        author=author,
        rank=_STATUSES.get(row.text("status").lower(), Rank.ANALYST),
    )
