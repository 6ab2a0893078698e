"""The formats of station metadata, known by their content. Each becomes StationXML."""

import io
import math
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from centre_agent.earth.zones import zone
from centre_agent.formats.metadata import USUAL_RATE, Metadata
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.pole_zeros import PoleZeros, Roots, is_pole_zeros, read_pole_zeros
from centre_agent.formats.response import from_roots
from centre_agent.formats.station_text import is_station_text, parse_station_text
from centre_agent.formats.stationxml import (
    UNKNOWN,
    is_stationxml,
    metadata_of,
    parse_stationxml,
    read_stationxml,
    write_stationxml,
)
from centre_agent.formats.xml import has_element, parse_xml
from protocol.errors import FormatError
from protocol.mseed import control_headers
from protocol.text import head_of, printable, read_lines, with_points

STATIONXML, STATION_TEXT, POLE_ZEROS = "StationXML", "FDSN station text", "SAC pole-zeros"

_Parsed = tuple[Any, list[str]]  # ObsPy's Inventory, and what was left out
_SEED = re.compile(rb"\d{6}V.0(05|08|10|11)")
_RESP = re.compile(r"^[ \t]*B0\d\dF\d\d\b", re.I | re.M)
_SEED_END = re.compile(rb"058[ 0]{2}35[ 0]0.{26}")  # the sensitivity, which is a channel's stage 0
_SENSITIVITY = re.compile(r"^B058F03.*:\s*0\nB058F04.*\nB058F05", re.M)
_STAGE_END = re.compile(r"^B0(58F06|48F07|62F15).*\n\Z", re.M)
_SEISCOMP = re.compile(r"\{http://geofon\.gfz(-potsdam)?\.de/ns/seiscomp3?-schema/")
_LATEST_SEISCOMP = "http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.13"
_ZONELESS = re.compile(rb"""(Date ?= ?["']|<(start|end)>)\d{4}-[\d-]+(T[\d:.]+)?["'<]""")
_POLE_ZERO_COMMENTS = {
    "START": "start_date",
    "END": "end_date",
    "SAMPLE RATE": "sample_rate",
    "SEED DIP": "dip",
    **{name.upper(): name for name in ("latitude", "longitude", "elevation", "depth", "azimuth")},
}
_LOST = ("Failed to calculate response", "Could not find response", "Omitting response")


class Described(NamedTuple):
    kind: str
    metadata: Metadata
    document: bytes  # StationXML, with the responses
    remarks: list[str]


def read_inventory(
    data: bytes, options: ImportOptions = NO_OPTIONS, name: str = ""
) -> Described | None:
    """None if `data` is of another kind. Pole-zeros may need the file's `name`."""
    if not (found := _parse(data, name)):
        return None
    kind, (inventory, problems) = found
    remarks, is_altered = _apply(options, inventory, kind, data)
    if kind == STATIONXML and not is_altered:
        return Described(kind, metadata_of(inventory, problems), data, remarks)
    try:
        document = write_stationxml(inventory)
    except Exception as error:  # ObsPy lets out whatever a faulty response causes
        raise FormatError(f"faulty {kind}: {_one_line(error)}") from None
    metadata = read_stationxml(document)
    metadata.problems[:0] = problems
    return Described(kind, metadata, document, remarks)


def is_inventory(data: bytes) -> bool:
    return any(is_it(data) for is_it, _ in _formats("").values())


def unplaced(network: str, station: str, channels: list[Any]) -> Any:
    """ObsPy's Network around one station, whose position is not known."""
    from obspy.core.inventory import Network, Station

    return Network(network, [Station(station, 0, 0, UNKNOWN, channels)])


def _formats(name: str) -> dict[str, tuple[Callable[[bytes], bool], Callable[[bytes], _Parsed]]]:
    return {
        STATIONXML: (is_stationxml, parse_stationxml),
        "SEED": (lambda data: bool(_SEED.match(data)), _read_seed),
        "XML-SEED": (lambda data: has_element(data, "xseed"), lambda d: _read_xml(d, "XSEED")),
        "SeisComP XML": (_is_seiscomp, _read_seiscomp),
        "ArcLink XML": (_is_arclink, lambda data: _read_xml(data, "INVENTORYXML")),
        "RESP": (lambda data: len(_RESP.findall(head_of(data))) > 3, _read_resp),
        STATION_TEXT: (is_station_text, parse_station_text),
        POLE_ZEROS: (is_pole_zeros, lambda data: _read_pole_zeros(data, name)),
    }


def _parse(data: bytes, name: str) -> tuple[str, _Parsed] | None:
    for kind, (is_it, parse) in _formats(name).items():
        if is_it(data):
            try:
                return kind, parse(data)
            except _UnreadableError as error:
                raise FormatError(f"faulty {kind}: {error}") from None
    return None


def _apply(
    options: ImportOptions, inventory: Any, kind: str, data: bytes
) -> tuple[list[str], bool]:
    """Returns remarks on the options that did not apply, and whether any altered the inventory."""
    from obspy import UTCDateTime

    remarks = ["--column did not apply"] * bool(options.columns)
    nodes = [node for network in inventory for s in network for node in (s.channels or [s])]
    if options.timezone and zone(options.timezone) != zone("UTC"):
        is_dated = any(node.start_date or node.end_date for node in nodes)
        if is_dated and ("XML" not in kind or kind == "XML-SEED" or _ZONELESS.search(data)):
            raise FormatError(f"the dates of {kind} are UTC; import it without --timezone")
        remarks.append("it has no date that --timezone applies to")
    unnamed = [network for network in inventory if not network.code.strip("?- ")]
    codes = sorted({network.code.upper() for network in inventory})
    if options.network and codes and not unnamed and options.network.upper() not in codes:
        raise FormatError(f"its network is {', '.join(codes[:5])}; import it without --network")
    for network in unnamed:
        network.code = options.network or ""
    undated = [node for node in nodes if not node.start_date] if options.since is not None else []
    for node in undated:
        node.start_date = UTCDateTime(ns=options.since)
    if options.since is not None and not undated:
        remarks.append("its epochs have dates, so --since did not apply")
    return remarks, bool(undated or (unnamed and options.network))


class _UnreadableError(Exception):
    """ObsPy's reader has failed."""


def _read(data: bytes, obspy_format: str) -> _Parsed:
    import obspy

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            inventory = obspy.read_inventory(io.BytesIO(data), obspy_format)
        except Exception as error:  # ObsPy lets out whatever a faulty file causes
            raise _UnreadableError(_one_line(error)) from None
    lost = (_one_line(w.message) for w in caught if any(x in str(w.message) for x in _LOST))
    return inventory, list(dict.fromkeys(f"a response: {each}" for each in lost))


def _one_line(error: object) -> str:
    return printable(" ".join(str(error).split()) or type(error).__name__)


def _read_seed(data: bytes) -> _Parsed:
    """ObsPy reads one that is cut short without a word, and with the stages that are left."""
    is_ragged = (power := data[19:21]).strip().isdigit() and len(data) % 2 ** int(power)
    if is_ragged and not _SEED_END.search(data.rstrip()[-35:]):
        raise _UnreadableError("it ends within a record, so it is cut short")
    return _read(control_headers(io.BytesIO(data).read), "SEED")


def _read_xml(data: bytes, obspy_format: str) -> _Parsed:
    from lxml import etree

    return _read(etree.tostring(parse_xml(data, "XML"), encoding="utf-8"), obspy_format)


def _is_arclink(data: bytes) -> bool:
    return has_element(data, "inventory") and "/ns/Inventory/1.0" in head_of(data)


def _is_seiscomp(data: bytes) -> bool:
    """Its inventory may come after any amount of events."""
    if not has_element(data, "seiscomp"):
        return False
    return has_element(data, "Inventory") or bool(re.search(rb"<(\w+:)?Inventory\b", data))


def _read_seiscomp(data: bytes) -> _Parsed:
    """ObsPy knows the schemas by name, and the inventory's elements are alike in all of them."""
    from lxml import etree

    root = parse_xml(data, "SeisComP XML")
    for node in root.iter(etree.Element):
        if _SEISCOMP.match(node.tag):
            node.tag = f"{{{_LATEST_SEISCOMP}}}{etree.QName(node).localname}"
    return _read(etree.tostring(root, encoding="utf-8"), "SCML")


def _read_resp(data: bytes) -> _Parsed:
    """ObsPy's reader knows the fields only in capitals and at the margin."""
    lines = [line.strip() for line in read_lines(data)]
    kept = (
        with_points(line[:7].upper() + line[7:]) if "date" not in line.lower() else line
        for line in lines
        if _RESP.match(line) or line.startswith("#")
    )
    text = "\n".join([*kept, ""])
    # Without its last stages, a response would be read with the gain of the others.
    last = re.sub(r"(?m)^#.*\n", "", text[text.rfind("B050F03") :])
    if not (_SENSITIVITY.search(last) or ("COUNT" in last.upper() and _STAGE_END.search(last))):
        raise _UnreadableError("its last response stops before its sensitivity, so it is cut short")
    inventory, problems = _read(text.encode("ascii", "replace"), "RESP")
    for channel in (channel for network in inventory for s in network for channel in s):
        channel.location_code = channel.location_code.strip("?")
    return inventory, problems


def _read_pole_zeros(data: bytes, name: str) -> _Parsed:
    from obspy import Inventory

    return Inventory([_network_of(each) for each in read_pole_zeros(data, name)]), []


def _network_of(pole_zeros: PoleZeros) -> Any:
    """A DIP that is not marked as SEED's is left: writers measure it from different directions."""
    from obspy import UTCDateTime
    from obspy.core.inventory import Channel

    header, roots = pole_zeros
    assert isinstance(roots, Roots)
    location = header.get("LOCATION", "").strip("-_")
    channel = Channel(header["CHANNEL"], location, 0, 0, UNKNOWN, UNKNOWN)
    for key, name in _POLE_ZERO_COMMENTS.items():
        try:
            if (text := header.get(key, "")) not in ("", "NONE"):
                setattr(channel, name, UTCDateTime(text) if "date" in name else float(text))
        except (ValueError, TypeError):
            raise _UnreadableError(f"its {key}, {printable(text, 40)}, cannot be read") from None
    channel.response = _response_of(roots, channel.sample_rate or USUAL_RATE)
    network = unplaced(header.get("NETWORK", ""), header["STATION"], [channel])
    if channel.elevation != UNKNOWN:
        site, depth = network[0], 0 if channel.depth == UNKNOWN else channel.depth
        site.latitude, site.longitude = channel.latitude, channel.longitude
        site.elevation = channel.elevation + depth
    return network


def _response_of(roots: Roots, rate: float) -> Any:
    """SAC's zeros are for displacement. A seismometer has three at 0, an accelerometer two."""
    unit, order = {3: ("M/S", 1), 2: ("M/S**2", 2)}.get(roots.zeros.count(0), ("M", 0))
    corner = min(map(abs, roots.poles), default=0) / (2 * math.pi) if order == 1 else 0
    hertz = min(max(1.0, 10 * corner), rate / 5)  # on the plateau
    return from_roots(
        sorted(roots.zeros, key=abs)[order:], roots.poles, roots.constant, unit, hertz
    )
