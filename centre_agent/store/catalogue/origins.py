"""Between a Hypocentre and its row in the catalogue."""

from dataclasses import fields, replace

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.formats.hypocentre import UNKNOWN, Hypocentre
from centre_agent.formats.picks import first_arrival
from centre_agent.store.schema import Origin

_CONVERTED = ("latitude", "longitude", "mechanism", "covariance", "picks", "arrivals")
_PLAIN = [field.name for field in fields(Hypocentre) if field.name not in _CONVERTED]


def origin_of(report: Hypocentre) -> Origin:
    """It belongs to no event yet."""
    latitude, longitude = place_of(report)
    return Origin(
        **{name: getattr(report, name) for name in _PLAIN},
        latitude=latitude,
        longitude=longitude,
        axes=[angle for axis in report.mechanism or () for angle in axis],
        covariance=list(report.covariance),
        arrivals=list(report.arrivals),
        onset=first_arrival(report.picks),
        preferred=False,
    )


def hypocentre_of(origin: Origin) -> Hypocentre:
    """Without picks and arrivals."""
    axes = origin.axes
    return Hypocentre(
        **{name: getattr(origin, name) for name in _PLAIN},
        latitude=UNKNOWN if origin.latitude is None else origin.latitude,
        longitude=UNKNOWN if origin.longitude is None else origin.longitude,
        mechanism=Mechanism(Axis(*axes[:2]), Axis(*axes[2:])) if axes else None,
        covariance=tuple(origin.covariance),
    )


def place_of(h: Hypocentre) -> tuple[float | None, float | None]:
    return (h.latitude, h.longitude) if h.is_placed else (None, None)


def repeats(report: Hypocentre, origin: Origin) -> bool:
    return replace(report, issued=origin.issued, region=origin.region) == hypocentre_of(origin)
