"""The text format of fdsnws-station, at the level of networks, stations or channels."""

import io
import re
import warnings
from typing import Any

from centre_agent.earth.geodesy import distance_km
from protocol.errors import FormatError
from protocol.text import head_of, printable, read_lines, with_points

_HEADERS = {
    5: "Network|Description|StartTime|EndTime|TotalStations",
    8: "Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime",
    17: "Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
    "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime",
}
_SYNONYMS = {"instrument": "sensordescription", "scalefrequency": "scalefreq"}
_WORDS = ("Description", "SiteName", "SensorDescription")  # the columns that may hold anything
_HEADER_WITHIN = 20  # lines
_NO_START = "1000-01-01"  # ObsPy needs one
_SAME_SITE = 0.1  # km


def is_station_text(data: bytes) -> bool:
    return any(map(_header_of, head_of(data).splitlines()[:_HEADER_WITHIN]))


def parse_station_text(data: bytes) -> tuple[Any, list[str]]:
    """ObsPy's Inventory, and the lines that were left out. A bad line costs only itself."""
    header, rows, problems = "", dict[int, str](), list[str]()
    for number, line in enumerate(read_lines(data), 1):
        if found := _header_of(line):
            if header not in ("", found):
                raise FormatError(f"line {number} begins another level; split the file there")
            header = found
        elif header and line.strip("| \t`") and not line.lstrip().startswith("#"):
            try:
                rows[number] = _plain(line, header.split("|"))
            except FormatError as error:
                problems.append(f"line {number}: {error}")
    try:
        inventory = _read(header, list(rows.values()))
    except FormatError:  # ObsPy does not say where
        for number, row in list(rows.items()):
            try:
                _read(header, [row])
            except FormatError as error:
                problems.append(f"line {number}: {error}")
                del rows[number]
        inventory = _read(header, list(rows.values()))
    for network in inventory:
        if "Channel" in header:
            network.stations = [site for station in network for site in _sites_of(station)]
        for node in (network, *network, *(channel for site in network for channel in site)):
            if str(node.start_date).startswith(_NO_START):
                node.start_date = None
    return inventory, problems


def _header_of(line: str) -> str | None:
    names = re.sub(r"[\s#]", "", line.lower()).split("|")
    header = _HEADERS.get(len(names), "")
    return header if "|".join(_SYNONYMS.get(n, n) for n in names) == header.lower() != "" else None


def _plain(line: str, names: list[str]) -> str:
    """The line as ObsPy wants it. It drops a scale that has no frequency, so that gets one."""
    cells = [cell.strip() for cell in line.split("|")]
    cells += [""] * (len(cells) == len(names) - 1)  # an editor has trimmed the open end
    if len(cells) != len(names):
        raise FormatError(f"it has {len(cells)} cells under {len(names)} headings")
    row = {
        name: printable(cell, 1000).replace('"', "'") if name in _WORDS else with_points(cell)
        for name, cell in zip(names, cells, strict=True)
    }
    if row.get("Scale") and not row["ScaleFreq"]:
        row["ScaleFreq"] = "1"
    for name in (name for name in ("StartTime", "EndTime") if row[name]):
        if not re.match(r"\d{4}-\d\d-\d\d", row[name]):
            raise FormatError(f"its {name}, {printable(row[name], 40)!r}, is not like 2026-01-31")
    row["StartTime"] = row["StartTime"] or _NO_START
    return "|".join(row.values())


def _read(header: str, rows: list[str]) -> Any:
    from obspy import read_inventory

    text = "\n".join([f"#{header}", *rows])
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):  # of a dropped channel
            return read_inventory(io.BytesIO(text.encode()), "STATIONTXT")
    except Exception as error:  # ObsPy lets out whatever a faulty line causes
        raise FormatError(printable(" ".join(str(error).split()), 200)) from None


def _sites_of(station: Any) -> list[Any]:
    """Only channels are listed. A new site begins where all have closed and one opens elsewhere."""
    from obspy.core.inventory import Station

    found: list[Any] = []
    for channel in sorted(station, key=lambda c: (c.start_date, c.depth)):
        ends = [other.end_date for other in found[-1]] if found else []
        has_closed = all(end and end <= channel.start_date for end in ends)
        if not found or (has_closed and distance_km(found[-1], channel) > _SAME_SITE):
            ground = channel.elevation + channel.depth
            found.append(Station(station.code, channel.latitude, channel.longitude, ground))
        found[-1].channels.append(channel)
    return found
