"""Stations and channels as tables name them: in columns of their own, or as one id."""

import re
from typing import NamedTuple

from centre_agent.formats.applying import check_network
from centre_agent.formats.table import Row, is_blank, plain
from centre_agent.formats.tables.columns import IGNORE, Column
from centre_agent.formats.tables.reading import Table
from protocol.errors import FormatError
from protocol.text import printable

_CODE = r"[A-Z0-9]{1,5}|\w{0,2}\.\w{1,5}(\.[\w-]*){0,2}"
_CODE_HEADINGS = ("code", "sitecode", "codigo", "コード")
_ID_HEADINGS = ("id", "siteid", "seedid", "traceid", "nslc")


class Codes(NamedTuple):
    station: str  # NET.STA, or the bare name
    location: str
    channel: str  # perhaps only its first two letters, as pickers name a sensor


def settle_codes(table: Table) -> None:
    """`station` may have the stations' names, beside their codes, and `location` a place's."""
    for column in table.named("location"):
        if not column.is_told and any(len(value) > 4 for value in table.values(column)):
            column.meaning = ""
    station = table.named("station")[0]
    if station.is_told or re.search("code|cd$|コード", plain(station.heading)):
        return
    has_names = not all(_is_code(v) or _is_code(v.swapcase()) for v in table.values(station))
    for other in table.unread:
        heading, values = plain(other.heading), table.values(other)
        is_headed = heading in _CODE_HEADINGS or (has_names and heading in _ID_HEADINGS)
        if not (is_headed and all(map(_is_code, values)) and _renames(table, station, other)):
            continue
        are_numbers = all(map(str.isdigit, values))
        if has_names and not are_numbers:
            station.meaning, other.meaning = "", "station"
            return
        if not are_numbers or (has_names and heading in _CODE_HEADINGS):
            why = f"and {station} differ, and either could be the station's code"
            raise table.doubt(other, why, "station", IGNORE)


def take_sensor_ids(table: Table) -> None:
    """Ids such as XX.ST1.01.HH beside the stations' codes say more than those."""
    station = table.named("station")[0]
    for other in () if station.is_told else table.unread:
        pairs = zip(table.cells(station), table.cells(other), strict=True)
        if plain(other.heading) in _ID_HEADINGS and all(
            whole.count(".") > max(code.count("."), 1) and _bare(whole) == _bare(code)
            for code, whole in pairs
        ):
            station.meaning, other.meaning = "", "station"
            return


def _is_code(cell: str) -> bool:
    return bool(re.fullmatch(_CODE, cell))


def _bare(code: str) -> str:
    return code.upper().split(".")[:2][-1]


def _renames(table: Table, station: Column, other: Column) -> bool:
    """Whether it has one value for each station, unlike a network's or a quality's code."""
    cells = zip(table.cells(station), table.cells(other), strict=True)
    pairs = {(_bare(name), _bare(code)) for name, code in cells if name and code}
    is_paired = len(pairs) == len(dict(pairs)) == len({code for _, code in pairs})
    return is_paired and any(name != code for name, code in pairs)


def check_networks(table: Table) -> None:
    """Refuse a table whose stations are of another network than the operator has named."""
    network = table.options.network
    if network and (stations := table.each_row(lambda row: read_codes(row, None).station, [])):
        check_network(stations, network)


def read_codes(row: Row, network: str | None) -> Codes:
    """`network` is that of a station which names none."""
    own, station, location, channel = (
        printable(row.text(name), 40).upper()
        for name in ("network", "station", "location", "channel")
    )
    if source := re.fullmatch(r"FDSN:(\w*?)_(\w*?)(?:_(\w*?)(?:_(\w*))?)?", station):
        station = ".".join(source.groups("")[:3]) + "." + (source[4] or "").replace("_", "")
    own = "" if own != "NA" and is_blank(own) else own  # the Netherlands Antilles
    if len(parts := station.split(".")) > 1:
        own, station, *rest = parts[0] or own, *parts[1:]
        if len(rest) == 1 and len(rest[0]) == 3:  # NET.STA.CHA
            rest.insert(0, "")
        location, channel = location or "".join(rest[:1]), channel or "".join(rest[1:2])
    if not station:
        raise FormatError("the station is missing")
    # A spreadsheet makes a number of 00.
    number = re.fullmatch(r"(\d\d?)(\.0)?", location)
    location = number[1].zfill(2) if number else "" if is_blank(location) else location
    name = f"{own or network}.{station}" if own or network else station
    return Codes(name, location, "" if is_blank(channel) else channel)
