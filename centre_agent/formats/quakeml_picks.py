"""QuakeML's picks, amplitudes, arrivals and error ellipsoid, as ObsPy has them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from centre_agent.earth.geodesy import KM_PER_DEGREE
from centre_agent.earth.mechanism import Axis
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import PEAK_VELOCITY, WOOD_ANDERSON, Pick, Rank, plain_phase
from protocol.errors import FormatError
from protocol.text import printable
from protocol.times import LIMIT

_POLARITIES = {"positive": 1, "negative": -1}
_ONSETS = {"impulsive": "I", "emergent": "E"}
_UNITS = {WOOD_ANDERSON: ("m", 1e-9), PEAK_VELOCITY: ("m/s", 1)}


def picks_of(event: Any, origin: Any, agency: str, problems: list[str]) -> Iterator[Pick]:
    """A pick that names only a person is an analyst's; one that names an agency is that one's."""
    arrivals = {str(arrival.pick_id): arrival for arrival in origin.arrivals} if origin else {}
    if len({str(node.resource_id) for node in event.picks}) < len(event.picks):
        arrivals = {}  # where picks share an id, an arrival may be any one's
    sizes = {str(a.pick_id): a.generic_amplitude for a in event.amplitudes if a.generic_amplitude}
    for node in event.picks:
        name, codes, made = str(node.resource_id), node.waveform_id, node.creation_info
        arrival, person = arrivals.get(name), made and made.author
        phase = plain_phase((arrival and arrival.phase) or node.phase_hint or "")
        body = (made and made.agency_id) or ("" if person else agency)
        rank = Rank.AGENCY if body else Rank.ANALYST
        try:
            if node.time is None or abs(node.time.ns) > LIMIT or not codes:
                raise FormatError("it lacks a time or a station")
            network = (codes.network_code or "").strip()
            station = ".".join(filter(None, [network, codes.station_code]))
            channel = f"{codes.location_code or ''}.{codes.channel_code or ''}"
            yield Pick(
                printable(station if codes.station_code else "", 32),
                phase,
                node.time.ns,
                getattr(node.time_errors, "uncertainty", None) or None,
                _POLARITIES.get(node.polarity, 0),
                _ONSETS.get(node.onset, ""),
                printable(channel, 16) if channel != "." else "",
                node.evaluation_status != "rejected" and not (arrival and arrival.time_weight == 0),
                abs(sizes[name]) / _UNITS[phase][1] if phase in _UNITS and name in sizes else None,
                author=printable(body or person or "", 64),
                rank=Rank.AUTOMATIC if node.evaluation_mode == "automatic" else rank,
            )
        except FormatError as error:
            label = (
                name
                if getattr(node.resource_id, "fixed", False)
                else f"at {codes and codes.station_code}"
            )
            problems.append(f"pick {printable(label)}: {error}")


def add_picks(event: Any, origin: Any, h: Hypocentre) -> None:
    from obspy import UTCDateTime
    from obspy.core import event as qml

    arrivals = {(arrival.station, arrival.phase): arrival for arrival in h.arrivals}
    for number, pick in enumerate(h.picks, 1):
        name = f"{event.resource_id}/pick/{number}"
        network, _, station = pick.station.rpartition(".")
        location, _, channel = pick.channel.rpartition(".")
        codes = qml.WaveformStreamID(network, station, location or None, channel or None)
        whose = {"author" if pick.rank is Rank.ANALYST else "agency_id": pick.author or "analyst"}
        event.picks.append(
            qml.Pick(
                resource_id=name,
                time=UTCDateTime(ns=pick.time),
                time_errors=qml.QuantityError(pick.uncertainty),
                waveform_id=codes,
                phase_hint=pick.phase,
                polarity=_name(_POLARITIES, pick.polarity),
                onset=_name(_ONSETS, pick.onset),
                evaluation_mode="manual" if pick.rank else "automatic",
                evaluation_status=None if pick.is_usable else "rejected",
                creation_info=qml.CreationInfo(**whose) if pick.rank or pick.author else None,
            )
        )
        if pick.amplitude and pick.phase in _UNITS:
            unit, scale = _UNITS[pick.phase]
            size = {"generic_amplitude": pick.amplitude * scale, "unit": unit, "type": pick.phase}
            event.amplitudes.append(
                qml.Amplitude(
                    resource_id=f"{name}/amplitude", pick_id=name, waveform_id=codes, **size
                )
            )
        if (
            origin
            and pick.is_usable
            and (arrival := arrivals.pop((pick.station, pick.phase), None))
        ):
            origin.arrivals.append(
                qml.Arrival(
                    resource_id=f"{name}/arrival",
                    pick_id=name,
                    phase=pick.phase,
                    time_residual=arrival.residual,
                    time_weight=max(arrival.weight, 0.001),  # 0 would read back as struck out
                    distance=round(arrival.distance / KM_PER_DEGREE, 6),
                    azimuth=arrival.azimuth,
                    takeoff_angle=arrival.takeoff,
                )
            )


def uncertainty_of(h: Hypocentre) -> Any:
    from obspy.core import event as qml

    if not (axes := h.ellipsoid):
        return None
    major, middle, minor = axes
    level = Axis(major.direction.azimuth + 90, 0).vector
    across = np.cross(major.direction.vector, level)
    rotation = math.atan2(minor.direction.vector @ across, minor.direction.vector @ level)
    ellipsoid = qml.ConfidenceEllipsoid(
        semi_major_axis_length=round(1000 * major.km),
        semi_intermediate_axis_length=round(1000 * middle.km),
        semi_minor_axis_length=round(1000 * minor.km),
        major_axis_plunge=round(major.direction.plunge, 1),
        major_axis_azimuth=round(major.direction.azimuth, 1),
        major_axis_rotation=round(math.degrees(rotation) % 180, 1),
    )
    return qml.OriginUncertainty(
        confidence_ellipsoid=ellipsoid,
        horizontal_uncertainty=round(1000 * (h.errors[0] or 0)),
        preferred_description="confidence ellipsoid",
        confidence_level=68.3,
    )


def _name(table: dict[str, Any], value: object) -> str | None:
    return next((name for name, each in table.items() if each == value), None)
