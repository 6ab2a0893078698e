"""Station lists: a row for each station, with its coordinates."""

from centre_agent.formats.metadata import Metadata, Position, position
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.table import Row, headings, read_table
from protocol.errors import FormatError
from protocol.streams import parse_station

_METRES_PER_UNIT = {"elevation": 1, "elevation in km": 1000, "elevation in feet": 0.3048}

_HEIGHTS = "elevation elev altitude alt height stel"
_COLUMNS = {
    "network": headings("network net knetwk", ",code"),
    "station": [
        *headings("station sta stn stat kstnm", ",code,id"),
        "code",
        "stationname",
        "name",
    ],
    "latitude": headings("latitude lat stla stationlatitude", ",deg,degrees,n,degn"),
    "longitude": headings("longitude lon long lng stlo stationlongitude", ",deg,degrees,e,dege"),
    "elevation": headings(f"{_HEIGHTS} stationelevation", ",m,masl,meters,metres"),
    "elevation in km": headings(_HEIGHTS, "km"),
    "elevation in feet": headings(_HEIGHTS, "ft,feet"),
}


def read_station_csv(data: bytes, options: ImportOptions = NO_OPTIONS) -> Metadata:
    """A bad row costs only itself. Of several rows for a station, the last counts."""
    metadata = Metadata()
    for row in read_table(data, _COLUMNS, required=("station", "latitude", "longitude")):
        try:
            metadata.sites[_station(row)] = _position(row)
        except FormatError as error:
            metadata.problems.append(f"line {row.line}: {error}")
    return metadata


def _station(row: Row) -> str:
    network, station = row.text("network"), row.text("station")
    if "." in station:
        return parse_station(station)
    if network:
        return parse_station(f"{network}.{station}")
    try:
        return parse_station(f"XX.{station}").removeprefix("XX")
    except FormatError:
        raise FormatError(
            f"{station!r} is not a station code of 1 to 5 letters or digits"
        ) from None


def _position(row: Row) -> Position:
    elevations = (
        round(value * metres, 6)
        for column, metres in _METRES_PER_UNIT.items()
        if (value := row.optional_number(column)) is not None
    )
    return position(row.number("latitude"), row.number("longitude"), next(elevations, None))
