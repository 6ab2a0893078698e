"""QuakeML, through ObsPy."""

import io
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.quakeml_picks import add_picks, picks_of, uncertainty_of
from centre_agent.formats.quakeml_tensor import add_tensor
from centre_agent.formats.xml import has_element, parse_xml, read_with
from protocol.errors import FormatError
from protocol.text import printable
from protocol.times import LIMIT

_REVIEWED = ("reviewed", "final")
_NO_ORIGIN = "it has no origin with a time and a place"


class EventDetail(NamedTuple):
    name: str
    preferred: Hypocentre
    others: tuple[Hypocentre, ...] = ()
    tensor: dict[str, Any] | None = None


def is_quakeml(data: bytes) -> bool:
    return has_element(data, "quakeml")


def read_quakeml(data: bytes) -> Bulletin:
    """Each event's preferred origin, magnitude and mechanism; else its last."""
    from obspy import read_events

    catalog, remarks = read_with(read_events, _mended(data), "QuakeML")
    bulletin = Bulletin("QuakeML")
    for remark in remarks:
        if unread := re.match(r"Could not convert (.*) to type", remark):
            bulletin.problems.append(f"the value {printable(unread[1])!r} cannot be read")
    for event in catalog:
        if event.event_type == "not existing" and not event.origins:
            bulletin.withdrawals.append((printable(str(event.resource_id)), _issued(event)))
            continue
        try:
            bulletin.hypocentres.append(_with_picks(event, bulletin.problems))
        except FormatError as error:
            bulletin.problems.append(f"event {printable(str(event.resource_id))}: {error}")
    return bulletin


def write_quakeml(events: Iterable[EventDetail | tuple[str, Hypocentre]]) -> bytes:
    """Each hypocentre comes with its event's name."""
    from obspy.core.event import Catalog

    file = io.BytesIO()
    catalog = Catalog(
        [_event(EventDetail(*event)) for event in events], resource_id="smi:local/events"
    )
    catalog.write(file, "QUAKEML")
    return file.getvalue()


def _mended(data: bytes) -> bytes:
    """Without the event types that agencies have made up, for which ObsPy drops the event."""
    from lxml import etree
    from obspy.core.event.header import EventType

    root = parse_xml(data, "QuakeML")
    for kind in root.findall(".//{*}event/{*}type"):
        if (kind.text or "").replace("_", " ") not in EventType:
            kind.getparent().remove(kind)
    return bytes(etree.tostring(root))


def _preferred(items: list[Any], name: Any) -> Any:
    """Not by ObsPy's own look-up, which may find an object of another file with the same id."""
    return next((i for i in items if str(i.resource_id) == str(name)), items[-1] if items else None)


def _get(node: Any, path: str) -> Any:
    for name in path.split("."):
        node = getattr(node, name, None)
    return node


def _issued(*nodes: Any) -> int | None:
    stamps = (_get(node, "creation_info.creation_time.ns") for node in nodes)
    return max((stamp for stamp in stamps if stamp and abs(stamp) < LIMIT), default=None)


def _with_picks(event: Any, problems: list[str]) -> Hypocentre:
    origin = _preferred(event.origins, event.preferred_origin_id)
    h = _hypocentre(event, origin) if origin else None
    agency = h.author if h else _get(event, "creation_info.agency_id") or ""
    picks = tuple(picks_of(event, origin, agency, problems))
    if h:
        return replace(h, picks=picks)
    if not picks:
        raise FormatError(_NO_ORIGIN)
    return replace(Hypocentre.of_picks(picks), reference=printable(str(event.resource_id)))


def _hypocentre(event: Any, origin: Any) -> Hypocentre:
    if None in (origin.time, origin.latitude, origin.longitude):
        raise FormatError(_NO_ORIGIN)
    if abs(origin.time.ns) > LIMIT:
        raise FormatError("its time is out of range; times run from 1721 to 2218")
    magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
    agencies = (_get(node, "creation_info.agency_id") for node in (origin, event))
    phases = [(arrival.phase or " ")[0].upper() for arrival in origin.arrivals]
    names = (d.text for d in event.event_descriptions if d.type != "felt report")
    return Hypocentre(
        origin.time.ns,
        float(origin.latitude),
        float(origin.longitude),
        None if origin.depth is None else round(origin.depth / 1000, 9),
        _get(magnitude, "mag"),
        printable(_get(magnitude, "magnitude_type") or "", 32),
        author=printable(next(filter(None, agencies), ""), 64),
        reference=printable(str(event.resource_id)),
        issued=_issued(origin, magnitude, event),
        reviewed=origin.evaluation_mode == "manual" or origin.evaluation_status in _REVIEWED,
        withdrawn=event.event_type == "not existing" or origin.evaluation_status == "rejected",
        stations=_get(origin, "quality.used_station_count"),
        p_readings=phases.count("P") if phases else None,
        s_readings=phases.count("S") if phases else None,
        rms=_get(origin, "quality.standard_error"),
        gap=_get(origin, "quality.azimuthal_gap"),
        mechanism=_mechanism(
            _preferred(event.focal_mechanisms, event.preferred_focal_mechanism_id)
        ),
        locality=printable(next(filter(None, names), "")),
    )


def _mechanism(node: Any) -> Mechanism | None:
    axes = [_get(node, f"principal_axes.{a}_axis.{n}") for a in "pt" for n in Axis._fields]
    if None not in axes:
        return Mechanism(*(Axis.along(Axis(*pair).vector) for pair in (axes[:2], axes[2:])))
    plane = [_get(node, f"nodal_planes.nodal_plane_1.{n}") for n in ("strike", "dip", "rake")]
    return None if None in plane else Mechanism.of_plane(*plane)


def _event(dossier: EventDetail) -> Any:
    from obspy.core import event as qml

    name, h, others, tensor = dossier
    base = f"smi:local/{name}"
    event = qml.Event(
        resource_id=base,
        event_type="not existing" if h.withdrawn else None,
        event_descriptions=[qml.EventDescription(h.region, "region name")] if h.region else [],
    )
    for number, each in enumerate([h, *others]):
        ending = f"/{number}" if number else ""
        if each.is_placed:
            event.origins.append(_origin(f"{base}/origin{ending}", each))
        if each.magnitude is not None:
            size = {"mag": each.magnitude, "magnitude_type": each.magnitude_type or None}
            event.magnitudes.append(qml.Magnitude(resource_id=f"{base}/magnitude{ending}", **size))
    event.preferred_origin_id = f"{base}/origin" if h.is_placed else None
    event.preferred_magnitude_id = None if h.magnitude is None else f"{base}/magnitude"
    add_picks(event, event.origins[0] if h.is_placed else None, h)
    if h.mechanism:
        event.preferred_focal_mechanism_id = mechanism = f"{base}/mechanism"
        # The schema wants eigenvalues, which first motions do not give: these have unit size.
        axes = qml.PrincipalAxes(
            p_axis=qml.Axis(**h.mechanism.p._asdict(), length=-1),
            t_axis=qml.Axis(**h.mechanism.t._asdict(), length=1),
        )
        planes = qml.NodalPlanes(
            *(qml.NodalPlane(*(round(a, 1) for a in p)) for p in h.mechanism.planes)
        )
        event.focal_mechanisms = [
            qml.FocalMechanism(resource_id=mechanism, principal_axes=axes, nodal_planes=planes)
        ]
    if tensor:
        add_tensor(event, tensor)
    return event


def _origin(name: str, h: Hypocentre) -> Any:
    from obspy import UTCDateTime
    from obspy.core import event as qml

    return qml.Origin(
        resource_id=name,
        time=UTCDateTime(ns=h.time),
        latitude=h.latitude,
        longitude=h.longitude,
        depth=None if h.depth is None else round(h.depth * 1000, 6),
        depth_errors=qml.QuantityError(h.errors[1] and round(1000 * h.errors[1])),
        origin_uncertainty=uncertainty_of(h),
        evaluation_mode="manual" if h.reviewed else "automatic",
        evaluation_status="rejected" if h.withdrawn else None,
        quality=qml.OriginQuality(
            used_station_count=h.stations, standard_error=h.rms, azimuthal_gap=h.gap
        ),
        creation_info=qml.CreationInfo(agency_id=h.author) if h.author else None,
    )
