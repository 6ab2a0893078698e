"""One of our events as ObsPy's QuakeML objects: its origins, magnitudes, type and verdict."""

from collections.abc import Sequence
from typing import Any

from centre_agent.earth.mechanism import Mechanism
from centre_agent.formats.event_types import DUPLICATE, NOT_EXISTING
from centre_agent.formats.hypocentre import Hypocentre, Magnitude, Verdict
from centre_agent.formats.quakeml_picks import add_picks, uncertainty_of
from centre_agent.formats.quakeml_tensor import add_tensor


def event_node(
    name: str, h: Hypocentre, others: Sequence[Hypocentre], tensor: dict[str, Any] | None
) -> Any:
    """`h` is the preferred origin, and has the picks."""
    from obspy.core import event as qml

    base = f"smi:local/{name}"
    event = qml.Event(
        resource_id=base,
        event_type=NOT_EXISTING if h.withdrawn else h.event_type or None,
        event_descriptions=[qml.EventDescription(h.region, "region name")] if h.region else [],
    )
    if h.event_type == DUPLICATE:  # for which QuakeML 1.2 has no type
        event.comments.append(qml.Comment(text=DUPLICATE, resource_id=f"{base}/type"))
    if h.verdict:
        event.comments.append(_verdict(f"{base}/review", h.verdict))
    placed = {f"{base}/origin{_ending(n)}": o for n, o in enumerate([h, *others]) if o.is_placed}
    event.origins = [_origin(*each) for each in placed.items()]
    event.preferred_origin_id = f"{base}/origin" if h.is_placed else None
    event.magnitudes = [
        qml.Magnitude(
            resource_id=f"{base}/magnitude{_ending(number)}",
            mag=size.value,
            magnitude_type=size.type or None,
            origin_id=origin if origin in placed else None,
            creation_info=_by(size.author),
        )
        for number, (size, origin) in enumerate(_magnitudes(base, h, others))
    ]
    event.preferred_magnitude_id = None if h.magnitude is None else f"{base}/magnitude"
    add_picks(event, event.origins[0] if h.is_placed else None, h)
    if h.mechanism:
        event.preferred_focal_mechanism_id = f"{base}/mechanism"
        event.focal_mechanisms = [_mechanism(f"{base}/mechanism", h.mechanism)]
    if tensor:
        add_tensor(event, tensor, tensor.get("author", ""))
    return event


def _ending(number: int) -> str:
    return f"/{number}" if number else ""


def _magnitudes(
    base: str, h: Hypocentre, others: Sequence[Hypocentre]
) -> list[tuple[Magnitude, str | None]]:
    """Each once, with the origin that it was found for. The preferred one is first."""
    origins: dict[Magnitude, str | None] = dict.fromkeys(h.magnitudes)
    for number, each in enumerate([h, *others]):
        for size in each.magnitudes:
            is_lent = each is h and size.author != h.author
            if not (is_lent or origins.get(size)):
                origins[size] = f"{base}/origin{_ending(number)}"
    return list(origins.items())


def _by(agency: str) -> Any:
    from obspy.core import event as qml

    return qml.CreationInfo(agency_id=agency) if agency else None


def _verdict(name: str, verdict: Verdict) -> Any:
    from obspy import UTCDateTime
    from obspy.core import event as qml

    state, author, time = verdict
    made = qml.CreationInfo(author=author or None, creation_time=time and UTCDateTime(ns=time))
    return qml.Comment(text=state, resource_id=name, creation_info=made or None)


def _origin(name: str, h: Hypocentre) -> Any:
    """It is `reviewed` only if it was accepted here, and `manual` only if people made it."""
    from obspy import UTCDateTime
    from obspy.core import event as qml

    remarks = [f"located from picks read by {h.read_by}"] if h.read_by else []
    remarks += ["what it was located from has been undone"] if h.is_outdated else []
    return qml.Origin(
        resource_id=name,
        time=UTCDateTime(ns=h.time),
        latitude=h.latitude,
        longitude=h.longitude,
        depth=None if h.depth is None else round(h.depth * 1000, 6),
        depth_errors=qml.QuantityError(h.errors[1] and round(1000 * h.errors[1])),
        origin_uncertainty=uncertainty_of(h),
        evaluation_mode="manual" if h.is_checked else "automatic",
        evaluation_status="rejected" if h.withdrawn else "reviewed" if h.is_accepted else None,
        quality=qml.OriginQuality(
            used_station_count=h.stations, standard_error=h.rms, azimuthal_gap=h.gap
        ),
        creation_info=_by(h.author),
        comments=[
            qml.Comment(text=text, resource_id=f"{name}/comment/{number}")
            for number, text in enumerate(remarks, 1)
        ],
    )


def _mechanism(name: str, mechanism: Mechanism) -> Any:
    from obspy.core import event as qml

    # The schema wants eigenvalues, which first motions do not give: these have unit size.
    axes = qml.PrincipalAxes(
        p_axis=qml.Axis(**mechanism.p._asdict(), length=-1),
        t_axis=qml.Axis(**mechanism.t._asdict(), length=1),
    )
    planes = (qml.NodalPlane(*(round(angle, 1) for angle in plane)) for plane in mechanism.planes)
    return qml.FocalMechanism(
        resource_id=name, principal_axes=axes, nodal_planes=qml.NodalPlanes(*planes)
    )
