"""Event lists: a row for each earthquake. The FDSN event service's text format is one."""

from contextlib import suppress
from datetime import UTC, tzinfo

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.earth.zones import JST, zone
from centre_agent.formats.dates import is_day_first, parse_moment
from centre_agent.formats.event_types import UNLISTED, event_type, note_on_types
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.table import NoHeaderError, Row, headings, read_table
from protocol.errors import FormatError
from protocol.text import head_of, printable

_TIMES = "time origintime datetime dateandtime eventtime timestamp origin ot"
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_AXES = ("p_azimuth", "p_plunge", "t_azimuth", "t_plunge")
_MAGNITUDES = ("Mw", "Mj", "Mjma", "ML", "Ms", "mb", "Md", "Mc", "Mv")  # the first that is given
_COLUMNS = {
    "time": headings(_TIMES, ","),
    "time in UTC": headings(f"{_TIMES} date", "utc,gmt,ut"),
    "time in JST": headings(f"{_TIMES} date", "jst"),
    "date": headings("date origindate", ",utc,gmt,jst"),
    **{part: [part] for part in _PARTS},
    "minute": ["minute", "min"],
    "second": ["second", "sec", "seconds"],
    "latitude": headings("latitude lat evla", ",deg,degrees,n,degn"),
    "longitude": headings("longitude lon long lng evlo", ",deg,degrees,e,dege"),
    "depth": headings("depth dep evdp", "km,"),
    "depth in metres": headings("depth", "m"),
    "magnitude": headings("magnitude mag m", ","),
    **{
        kind: [f"{word}{kind.lower()}" for word in ("", "magnitude", "mag")] for kind in _MAGNITUDES
    },
    "zone": ["timezone", "zone", "tz"],
    "magnitude type": headings("magnitude mag", "type"),
    "magnitude author": [*headings("magnitude mag", "author"), "magsource"],
    "event type": ["eventtype", "type", "etype"],
    "id": ["eventid", "id", "evid", "publicid", "event"],
    "author": ["author", "agency", "net", "contributor", "locationsource"],
    "updated": ["updated", "lastupdate", "modificationtime"],
    "status": ["status", "evaluationmode"],
    "stations": ["stations", "nst", "nsta", "usedstationcount"],
    "P readings": ["preadings", "np"],
    "S readings": ["sreadings", "ns"],
    "rms": headings("rms", ",s"),
    "gap": headings("gap azimuthalgap", ",deg"),
    "place": ["place", "region", "eventlocationname", "regionname"],
    **{name: [name.replace("_", "")] for name in (*_AXES, "strike", "dip", "rake")},
}
_ZONES = {"time in UTC": UTC, "time in JST": JST}


def is_event_table(data: bytes) -> bool:
    """Even if a column names a station. A list of stations may have dates, but no magnitudes."""
    try:
        columns = {name for row in _rows(head_of(data).encode())[:100] for name in row.cells}
    except FormatError:
        return False
    is_timed = columns & {"time", *_ZONES, "hour"} and columns & {"depth", "depth in metres"}
    return bool(is_timed or columns & {"magnitude", *_MAGNITUDES})


def read_event_csv(data: bytes, place: tzinfo) -> Bulletin:
    """A bad row costs only itself. Times are those of `place`, unless the table says otherwise."""
    rows = _rows(data)
    day_first = is_day_first(_time_text(row.cells) for row in rows)
    bulletin = Bulletin("event table")
    for row in rows:
        try:
            time = parse_moment(_time_text(row.cells), _zone(row, place), day_first)
            bulletin.hypocentres.append(_hypocentre(row, time))
        except FormatError as error:
            bulletin.problems.append(f"line {row.line}: {error}")
    if bulletin.hypocentres and all(h.magnitude is None for h in bulletin.hypocentres):
        bulletin.notes.append("none has a magnitude, for which the heading is magnitude")
    bulletin.notes += note_on_types(row.text("event type") for row in rows)
    return bulletin


def _rows(data: bytes) -> list[Row]:
    for clock in ("time", *_ZONES, "date", "year"):
        with suppress(NoHeaderError):
            return read_table(data, _COLUMNS, required=(clock, "latitude", "longitude"))
    raise NoHeaderError("no line has the headings time, latitude and longitude")


def _zone(row: Row, usual: tzinfo) -> tzinfo:
    try:
        named = zone(row.text("zone")) if row.text("zone") else usual
    except ValueError as error:
        raise FormatError(str(error)) from None
    return next((place for column, place in _ZONES.items() if row.text(column)), named)


def _time_text(cells: dict[str, str]) -> str:
    times = [cells[name] for name in (*_ZONES, "time") if cells.get(name)]
    clock = next((text for text in times if ":" in text), times[0] if times else "")
    date = cells.get("date", "")
    if not (clock or date):
        parts = [cells.get(part, "") for part in _PARTS]
        return "{}/{}/{} {}:{:0>2}:{}".format(*parts) if any(parts) else ""
    return clock if date in clock else f"{date} {clock}"


def _hypocentre(row: Row, time: int) -> Hypocentre:
    def count(column: str) -> int | None:
        number = row.optional_number(column)
        return None if number is None else round(min(number, 10**9))

    depth, status = row.optional_number("depth"), row.text("status").lower()
    if depth is None and (metres := row.optional_number("depth in metres")) is not None:
        depth = metres / 1000
    given = (kind for kind in ("magnitude", *_MAGNITUDES) if row.optional_number(kind) is not None)
    kind, what = next(given, "magnitude"), event_type(row.text("event type")) or ""
    return Hypocentre(
        time,
        row.number("latitude"),
        row.number("longitude"),
        depth,
        row.optional_number(kind),
        printable(row.text("magnitude type"), 32) if kind == "magnitude" else kind,
        author=printable(row.prose("author"), 64),
        reference=printable(row.text("id")),
        issued=_issued(row),
        reviewed=status in ("reviewed", "manual"),
        withdrawn=status in ("deleted", "withdrawn") or what in UNLISTED,
        stations=count("stations"),
        p_readings=count("P readings"),
        s_readings=count("S readings"),
        rms=row.optional_number("rms"),
        gap=row.optional_number("gap"),
        mechanism=_mechanism(row),
        locality=printable(row.prose("place")),
        event_type=what,
        magnitude_author=printable(row.prose("magnitude author"), 64),
    )


def _issued(row: Row) -> int | None:
    try:
        return parse_moment(row.text("updated"), UTC)
    except FormatError:  # it only orders revisions, and is not worth the row
        return None


def _mechanism(row: Row) -> Mechanism | None:
    def angles(*columns: str) -> list[float]:
        numbers = map(row.optional_number, columns)
        return [number for number in numbers if number is not None and abs(number) <= 360]

    if len(axes := angles(*_AXES)) == 4:
        return Mechanism(Axis(*axes[:2]), Axis(*axes[2:]))
    plane = angles("strike", "dip", "rake")
    return Mechanism.of_plane(*plane) if len(plane) == 3 else None
