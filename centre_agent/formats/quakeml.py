"""QuakeML, through ObsPy: reading it, and the events that are written to it."""

import io
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.earth.tensor import Tensor
from centre_agent.formats.event_types import (
    DUPLICATE,
    NOT_EXISTING,
    UNLISTED,
    event_type,
    note_on_types,
)
from centre_agent.formats.hypocentre import Bulletin, Hypocentre, Magnitude
from centre_agent.formats.quakeml_event import event_node
from centre_agent.formats.quakeml_picks import picks_of
from centre_agent.formats.xml import has_element, parse_xml, read_with
from protocol.errors import FormatError
from protocol.text import printable
from protocol.times import LIMIT

_REVIEWED = ("reviewed", "final")
_TYPE = "smi:local/type"
_NO_ORIGIN = "it has no origin with a time and a place"
_LEAST_DOUBLE_COUPLE = 10  # percent; with less, as of an explosion, the axes mean nothing


class EventDetail(NamedTuple):
    name: str
    preferred: Hypocentre
    others: tuple[Hypocentre, ...] = ()
    tensor: dict[str, Any] | None = None


def is_quakeml(data: bytes) -> bool:
    return has_element(data, "quakeml")


def read_quakeml(data: bytes) -> Bulletin:
    """Each event's type and magnitudes, and its preferred origin and mechanism; else its last."""
    from obspy import read_events

    catalog, remarks = read_with(read_events, _mended(data), "QuakeML")
    bulletin = Bulletin("QuakeML", notes=note_on_types(map(_type, catalog)))
    bulletin.problems += unread_values(remarks)
    for event in catalog:
        add_event(bulletin, event, _type(event))
    return bulletin


def unread_values(remarks: Iterable[str]) -> list[str]:
    """What ObsPy's warnings tell of the values in XML that it has left out."""
    found = (re.match(r"Could not convert (.*) to type", remark) for remark in remarks)
    return [f"the value {printable(unread[1])!r} cannot be read" for unread in found if unread]


def add_event(bulletin: Bulletin, event: Any, type_name: str, label: str = "") -> None:
    """Enter one of ObsPy's events, whichever format it is from. `label` names it in problems."""
    kind = event_type(type_name) or ""
    if kind in UNLISTED and not event.origins:
        bulletin.withdrawals.append((_reference(event), _issued(event)))
        return
    try:
        h = _with_picks(event, bulletin.problems)
        is_gone = h.withdrawn or kind in UNLISTED
        bulletin.hypocentres.append(replace(h, event_type=kind, withdrawn=is_gone))
    except FormatError as error:
        bulletin.problems.append(f"{label or f'event {_reference(event)}'.strip()}: {error}")


def write_quakeml(events: Iterable[EventDetail | tuple[str, Hypocentre]]) -> bytes:
    """Each hypocentre comes with its event's name."""
    from obspy.core.event import Catalog

    file = io.BytesIO()
    catalog = Catalog(
        [event_node(*EventDetail(*event)) for event in events], resource_id="smi:local/events"
    )
    catalog.write(file, "QUAKEML")
    return file.getvalue()


def _mended(data: bytes) -> bytes:
    """With each event's type as a comment, since ObsPy drops an event whose type it lacks."""
    from lxml import etree

    root = parse_xml(data, "QuakeML")
    for node in root.findall(".//{*}event/{*}type"):
        namespace, text = node.tag.removesuffix("type"), node.text
        node.clear()
        node.tag = f"{namespace}comment"
        node.set("id", _TYPE)
        etree.SubElement(node, f"{namespace}text").text = text
    return bytes(etree.tostring(root))


def _type(event: Any) -> str:
    """As it is written. We write a duplicate as not existing, with a comment."""
    texts = {str(comment.resource_id): comment.text or "" for comment in event.comments}
    is_duplicate = texts.get(_TYPE) == NOT_EXISTING and DUPLICATE in texts.values()
    return DUPLICATE if is_duplicate else texts.get(_TYPE, "")


def _reference(event: Any) -> str:
    """Not an id that ObsPy has made up, which would differ at the next reading."""
    name = event.resource_id
    return printable(str(name)) if name and name.fixed else ""


def _preferred(items: list[Any], name: Any) -> Any:
    """Not by ObsPy's own look-up, which may find an object of another file with the same id."""
    return next((i for i in items if str(i.resource_id) == str(name)), items[-1] if items else None)


def _get(node: Any, path: str) -> Any:
    for name in path.split("."):
        node = getattr(node, name, None)
    return node


def _agency(*nodes: Any) -> str:
    """The first that any of them names."""
    agencies = (_get(node, "creation_info.agency_id") for node in nodes)
    return printable(next(filter(None, agencies), ""), 64)


def _author(*nodes: Any) -> str:
    """Some services name the agency only as the author, or by a URI."""
    people = (_get(node, "creation_info.author") for node in nodes)
    addresses = (str(_get(node, "creation_info.agency_uri") or "") for node in nodes)
    others = (*people, *(address.rpartition("/")[2] for address in addresses))
    return _agency(*nodes) or printable(next(filter(None, others), ""), 64)


def _issued(*nodes: Any) -> int | None:
    stamps = (_get(node, "creation_info.creation_time.ns") for node in nodes)
    return max((stamp for stamp in stamps if stamp and abs(stamp) < LIMIT), default=None)


def _with_picks(event: Any, problems: list[str]) -> Hypocentre:
    origin = _preferred(event.origins, event.preferred_origin_id)
    is_placed = origin and None not in (origin.time, origin.latitude, origin.longitude)
    h = _hypocentre(event, origin) if is_placed else None
    agency = _agency(origin, event)
    picks = tuple(picks_of(event, origin, agency, problems))
    if h:
        return replace(h, picks=picks)
    if not picks:
        raise FormatError(_NO_ORIGIN)
    return replace(Hypocentre.of_picks(picks), reference=_reference(event))


def _hypocentre(event: Any, origin: Any) -> Hypocentre:
    if abs(origin.time.ns) > LIMIT:
        raise FormatError("its time is out of range; times run from 1721 to 2218")
    magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
    author = _author(origin, event)
    others = (m for m in event.magnitudes if m is not magnitude and m.mag is not None)
    phases = [(arrival.phase or " ")[0].upper() for arrival in origin.arrivals]
    names = (d.text for d in event.event_descriptions if d.type != "felt report")
    return Hypocentre(
        origin.time.ns,
        float(origin.latitude),
        float(origin.longitude),
        None if origin.depth is None else round(origin.depth / 1000, 9),
        _get(magnitude, "mag"),
        printable(_get(magnitude, "magnitude_type") or "", 32),
        author=author,
        reference=_reference(event),
        issued=_issued(origin, magnitude, event),
        reviewed=origin.evaluation_mode == "manual" or origin.evaluation_status in _REVIEWED,
        withdrawn=origin.evaluation_status == "rejected",
        stations=_get(origin, "quality.used_station_count"),
        p_readings=phases.count("P") if phases else None,
        s_readings=phases.count("S") if phases else None,
        rms=_get(origin, "quality.standard_error"),
        gap=_get(origin, "quality.azimuthal_gap"),
        mechanism=_mechanism(
            _preferred(event.focal_mechanisms, event.preferred_focal_mechanism_id)
        ),
        locality=printable(next(filter(None, names), "")),
        magnitude_author=_author(magnitude),
        other_magnitudes=tuple(
            Magnitude(float(m.mag), printable(m.magnitude_type or "", 32), _author(m) or author)
            for m in others
        ),
    )


def _mechanism(node: Any) -> Mechanism | None:
    axes = [_get(node, f"principal_axes.{a}_axis.{n}") for a in "pt" for n in Axis._fields]
    if None not in axes:
        return Mechanism(*(Axis.along(Axis(*pair).vector) for pair in (axes[:2], axes[2:])))
    plane = [_get(node, f"nodal_planes.nodal_plane_1.{n}") for n in ("strike", "dip", "rake")]
    if None not in plane:
        return Mechanism.of_plane(*plane)
    names = ("tt", "pp", "rr", "tp", "rt", "rp")
    elements = [_get(node, f"moment_tensor.tensor.m_{name}") for name in names]
    if None in elements:
        return None
    tt, pp, rr, tp, rt, rp = elements
    tensor = Tensor(tt, pp, rr, -tp, rt, -rp)
    return tensor.mechanism if tensor.shares.dc >= _LEAST_DOUBLE_COUPLE else None
