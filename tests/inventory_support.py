"""Small files of station metadata, and what the centre then says of them."""

import json
from pathlib import Path

from obspy import Inventory, UTCDateTime
from obspy.core.inventory import Channel, Network, Response, Station

HERE, THERE = (36.0, 139.0, 100.0), (36.2, 139.3, 300.0)
AXES = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}


def date(year):
    return year and UTCDateTime(year, 1, 1)


def response(gain=4e8, pole=-0.037 + 0.037j):
    poles = [pole, pole.conjugate()]
    found = Response.from_paz([0j, 0j], poles, gain, 5, "M/S", "COUNTS", 5)
    found.instrument_sensitivity.value = gain
    return found


def channel(code="HHZ", start=2010, end=None, place=HERE, gain=4e8, axis=None, **more):
    axis = axis or AXES[code[-1]]
    more = {"response": gain and response(gain), "sample_rate": 100} | more
    location, depth = more.pop("location", ""), more.pop("depth", 0)
    dates = {"start_date": date(start), "end_date": date(end)}
    return Channel(code, location, *place, depth, *axis, **dates, **more)


def station(*channels, code="ONE", start=2010, end=None, place=HERE):
    return Station(code, *place, list(channels), start_date=date(start), end_date=date(end))


def write(name, *stations, kind="STATIONXML", **options):
    Inventory([Network("XX", list(stations))]).write(name, kind, **options)
    return name


def text(name, content):
    Path(name).write_text(content)
    return name


def listed(centre, *names, streams="*", home="home"):
    """Each epoch's first and last year, and then the named fields."""
    rows = json.loads(centre("inventory", "list", "--json", "--streams", streams, home=home))
    return [
        (*(row[end] and int(row[end][:4]) for end in ("start", "end")), *map(row.get, names))
        for row in rows
    ]
