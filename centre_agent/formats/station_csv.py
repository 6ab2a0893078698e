"""Station lists: a row for each station, or for each of its epochs or channels."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from itertools import pairwise

from centre_agent.earth.geodesy import distance_km
from centre_agent.earth.zones import zone
from centre_agent.formats.dates import is_day_first, named_zone, names_zone, parse_period
from centre_agent.formats.metadata import Channel, Metadata, Position, SiteEpoch, position
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.table import Row, is_blank
from centre_agent.formats.tables.codes import check_networks, read_codes, settle_codes
from centre_agent.formats.tables.columns import IGNORE, LOCAL, UNIX, Column
from centre_agent.formats.tables.coordinates import (
    check_coordinates,
    read_place,
    settle_coordinates,
)
from centre_agent.formats.tables.meanings import STATIONS
from centre_agent.formats.tables.reading import NO_TIMES, ROWS_SHOWN, Table, open_table
from centre_agent.formats.tables.time_columns import shape_of
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.streams import StreamId, parse_station
from protocol.text import counted
from protocol.times import DAY, LIMIT, format_time

_NO_ELEVATION = re.compile(r"-(9{3,}|12345)([.,][09]*)?|9{4,}([.,][09]*)?")
_STILL_OPEN = re.compile(r"-1|0|open|present|now|current|active|ongoing|現在|継続中|観測中", re.I)
_DATE = r"(19|20)\d\d[/.-]\d\d?[/.-]\d.*|\d\d?[/.-]\d\d?[/.-](19|20)\d\d.*"
_SHALLOW = 10  # metres of burial that no location would notice
_SAME_SITE = 0.05  # km between two sensors of one station


@dataclass
class _Entry:
    """One row."""

    station: str
    span: Span
    position: Position  # of the sensor
    channel: Channel | None
    depth: float


def read_station_csv(data: bytes, options: ImportOptions = NO_OPTIONS) -> Metadata:
    """A bad row costs only itself. Of several rows for a station and a time, the last counts."""
    table, metadata = open_table(data, STATIONS, options), Metadata()
    settle_coordinates(table)
    _check_names(table)
    settle_codes(table)
    _settle_channels(table)
    _settle_depths(table)
    _settle_dates(table)
    check_coordinates(table)
    check_networks(table)
    by_station = defaultdict(list)
    entries = table.each_row(partial(_entry, table, _day_first(table)), metadata.problems)
    for entry in entries:
        by_station[entry.station].append(entry)
    is_dated = bool(table.named("start", "end"))
    for station, own in by_station.items():
        epochs = _site_epochs(table, own)
        metadata.sites[station] = epochs[-1].position
        metadata.channels += _channels(own)
        if is_dated:
            metadata.site_epochs += epochs
            metadata.closed[station] = epochs[-1].span.end
    if options.timezone and not is_dated:
        table.note(NO_TIMES)
    metadata.details = table.details()
    if options.dry_run:
        metadata.details += map(_shown, entries[:ROWS_SHOWN])
    return metadata


def _check_names(table: Table) -> None:
    """A list of events whose times have an unknown heading must not pass for stations."""
    column = table.named("station")[0]
    for other in table.unread if column.is_vague and not table.get("elevation") else ():
        if shape_of(table, other):
            raise table.doubt(other, "has times, as a list of events has", "time", "start", IGNORE)


def _settle_channels(table: Table) -> None:
    """Without channels, what describes one is left."""
    for column in table.named("channel"):
        if not (column.is_told or any(len(value) > 2 for value in table.values(column))):
            column.meaning = ""  # a count of them, or a component
    if not _has_channels(table):
        table.leave(table.named("location", "azimuth", "dip", "sample rate"))


def _has_channels(table: Table) -> bool:
    return bool(table.get("channel")) or table.holds(table.named("station")[0], r".*\..*\.\w{3}")


def _settle_depths(table: Table) -> None:
    """An elevation beside a depth may be the sensor's, as in SEED, or the ground's."""
    elevation, depth = table.get("elevation"), table.get("depth")
    if not table.named("ground elevation", "water depth"):
        table.check_lost("elevation", "^(elev|height|altitude)")
    heights = table.named("elevation", "ground elevation", "water depth")
    has_height = any(map(table.values, heights))
    if not has_height:
        table.check_lost("water depth", "depth|bathym")
    if elevation and not (elevation.unit or elevation.is_told):
        is_small = table.holds(elevation, r"-?\d?([.,]\d*)?")
        if is_small and any(round(height, 1) != height for height in table.numbers(elevation)):
            raise table.doubt(elevation, "may be in km", "elevation km", "elevation m")
    if not depth or table.get("ground elevation") or (elevation and elevation.is_told):
        return
    size = STATIONS.meanings["depth"].units.get(depth.unit, 1)
    numbers = table.numbers(depth)
    is_deep = numbers != [0] and (
        len(numbers) < len(table.values(depth)) or any(abs(n) * size > _SHALLOW for n in numbers)
    )
    if is_deep and not (has_height or depth.is_told or _has_channels(table)):
        why = "may be below the sea or below the ground, and no column has an elevation"
        raise table.doubt(depth, why, "water depth", IGNORE)
    if elevation and is_deep and _is_ground(table, elevation, depth):
        elevation.meaning = "ground elevation"
    elif elevation and is_deep and _has_channels(table):
        remedy = table.flag(elevation, "ground elevation")
        table.note(f"{elevation} is taken for the sensor's, as in SEED; for the ground's, {remedy}")
    elif elevation and is_deep and not elevation.heading.lower().startswith(("sensor", "設置")):
        why = f"may be the ground's, with the sensor {depth} below it, or the sensor's own"
        raise table.doubt(elevation, why, "ground elevation", "elevation")
    elif not _has_channels(table):
        depth.meaning = ""


def _is_ground(table: Table, elevation: Column, depth: Column) -> bool:
    """Whether a station has one elevation for sensors at two depths."""
    seen: dict[tuple[str, str], str] = {}
    names = (".".join(name.split(".")[:2]) for name in table.cells(table.named("station")[0]))
    rows = zip(names, table.cells(elevation), table.cells(depth), strict=True)
    return any(seen.setdefault((name, height), down) != down for name, height, down in rows)


def _settle_dates(table: Table) -> None:
    """`open` and `closed` may as well have yes and no."""
    flags = r"yes|no|[yntf01]|true|false"
    table.leave(c for c in table.named("start", "end") if table.holds(c, flags) and not c.is_told)


def _day_first(table: Table) -> bool | None:
    columns = table.named("start", "end")
    told = (column.day_first for column in columns if column.day_first is not None)
    return next(told, is_day_first(value for column in columns for value in table.values(column)))


def _entry(table: Table, day_first: bool | None, row: Row) -> _Entry:
    name, location, code = read_codes(row, table.options.network)
    station, span = _checked_station(name), _span(table, row, day_first)
    depth = _metres(row, "depth")
    place, channel = position(*read_place(row), _elevation(row, depth or 0)), None
    if re.fullmatch("[A-Z0-9]{3}", code):
        azimuth, dip = row.optional_number("azimuth"), row.optional_number("dip")
        if abs(dip or 0) > 90 or abs(azimuth or 0) > 360:
            raise FormatError("the dip must be from -90 to 90, and the azimuth within 360")
        stream = StreamId.parse(f"{station}.{location}.{code}")
        azimuth, rate = azimuth and azimuth % 360, row.optional_number("sample rate")
        channel = Channel(stream, span, place, depth, azimuth, dip, rate=rate or None)
    elif code and "channel" in row.cells:
        table.note("rows that do not name one channel give only their station's position")
    return _Entry(station, span, place, channel, depth or 0)


def _checked_station(name: str) -> str:
    if "." in name:
        return parse_station(name)
    try:
        return parse_station(f"XX.{name}").removeprefix("XX")
    except FormatError:
        raise FormatError(f"{name!r} is not a station code of 1 to 5 letters or digits") from None


def _metres(row: Row, column: str) -> float | None:
    if _NO_ELEVATION.fullmatch(row.text(column)):
        return None
    return metres if (metres := row.optional_number(column)) is None else round(metres, 6)


def _elevation(row: Row, depth: float) -> float | None:
    """The sensor's."""
    if (own := _metres(row, "elevation")) is not None:
        return own
    if (ground := _metres(row, "ground elevation")) is not None:
        return round(ground - abs(depth), 6)
    return None if (water := _metres(row, "water depth")) is None else -abs(water) - abs(depth)


def _span(table: Table, row: Row, day_first: bool | None) -> Span:
    """A last day, month or year is included."""
    ends = {"start": -LIMIT, "end": LIMIT}
    for column in table.named(*ends):
        if is_blank(cell := row.text(column.meaning)) or _STILL_OPEN.fullmatch(cell):
            continue
        given, is_stated = table.options.timezone, column.unit not in ("", LOCAL, UNIX)
        place = named_zone(column.unit) if is_stated else zone(given) if given else UTC
        period = parse_period(cell, place, day_first)
        if not (is_stated or names_zone(cell)):
            table.note(f"dates that name no zone are taken as {place}")
        elif given:
            table.note(f"dates name their own zone, which outranks the zone {given}")
        ends[column.meaning] = period.start if column.meaning == "start" else period.end
    if ends["end"] <= ends["start"]:
        raise FormatError("it ends before it starts")
    return Span(ends["start"], ends["end"])


def _site_epochs(table: Table, entries: list[_Entry]) -> list[SiteEpoch]:
    """Where one station stood, in order of time. A later start ends the epoch before it."""
    by_start = defaultdict(list)
    for entry in entries:
        by_start[entry.span.start].append(entry)
    epochs: list[SiteEpoch] = []
    for start, together in sorted(by_start.items()):
        _check_one_place(table, together)
        top = min(reversed(together), key=lambda entry: entry.depth)
        place, end = top.position, max(entry.span.end for entry in together)
        if top.channel and place.elevation is not None:  # the site is at the ground
            place = replace(place, elevation=round(place.elevation + top.depth, 6))
        if epochs and start <= (last := epochs[-1]).span.end:
            if top.channel or last.position == place:  # other sensors may outlast this one
                end = max(end, last.span.end)
            if last.position == place:
                start = epochs.pop().span.start
            else:
                epochs[-1] = replace(last, span=Span(last.span.start, start))
        epochs.append(SiteEpoch(top.station, Span(start, end), place))
    return epochs


def _check_one_place(table: Table, entries: list[_Entry]) -> None:
    last = entries[-1]
    if last.channel or all(distance_km(e.position, last.position) < _SAME_SITE for e in entries):
        return
    for column in table.unread:
        if table.holds(column, _DATE):
            why = f"may tell when {last.station.lstrip('.')} moved"
            raise table.doubt(column, why, "start", "end", IGNORE)
    places = counted(len({entry.position for entry in entries}), "place")
    table.note(f"{last.station.lstrip('.')} is listed at {places}, of which the last counts")


def _channels(entries: list[_Entry]) -> list[Channel]:
    """A channel's later start ends its epoch before."""
    latest = {(e.channel.stream, e.span.start): e.channel for e in entries if e.channel}
    channels = [latest[key] for key in sorted(latest)]
    for place, (channel, after) in enumerate(pairwise(list(channels))):
        if after.stream == channel.stream and after.span.start < channel.span.end:
            channels[place] = replace(channel, span=Span(channel.span.start, after.span.start))
    return channels


def _shown(entry: _Entry) -> str:
    place, channel = entry.position, entry.channel
    words = [f"latitude {place.latitude}", f"longitude {place.longitude}"]
    facts = {"elevation": place.elevation}
    if channel:
        facts |= {"depth": channel.depth, "azimuth": channel.azimuth, "dip": channel.dip}
    words += [f"{name} {value:g}" for name, value in facts.items() if value is not None]
    for word, time in zip(("from", "until"), entry.span, strict=True):
        words += [f"{word} {format_time(time)}"] if abs(time) < LIMIT - DAY else []
    return f"{channel.stream if channel else entry.station.lstrip('.')}: {', '.join(words)}"
