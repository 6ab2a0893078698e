"""Stations and channels as tables name them: in columns of their own, or as one id."""

import re
from typing import NamedTuple

from centre_agent.formats.applying import check_network
from centre_agent.formats.table import Row, is_blank
from centre_agent.formats.tables.reading import Table
from protocol.errors import FormatError
from protocol.text import printable


class Codes(NamedTuple):
    station: str  # NET.STA, or the bare name
    location: str
    channel: str  # perhaps only its first two letters, as pickers name a sensor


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
