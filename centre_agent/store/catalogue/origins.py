"""Between a Hypocentre and its row in the catalogue."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.formats.hypocentre import UNKNOWN, Hypocentre, Magnitude, Verdict
from centre_agent.formats.picks import first_arrival
from centre_agent.store.schema.catalogue import MagnitudeRow
from centre_agent.store.schema.catalogue import Method as Method
from centre_agent.store.schema.catalogue import Origin as Origin

_PLAIN = (
    *("time", "depth", "author", "reference", "issued", "locality", "region", "read_by"),
    *("stations", "p_readings", "s_readings", "rms", "gap", "evidence", "least_magnitude"),
    *("mechanism_uncertainty", "mechanism_grade"),
    *("magnitude", "magnitude_type", "magnitude_author", "event_type", "withdrawn"),
)


def origin_of(report: Hypocentre) -> Origin:
    """A row for the report. It belongs to no event yet."""
    latitude, longitude = place_of(report)
    return Origin(
        **{name: getattr(report, name) for name in _PLAIN},
        latitude=latitude,
        longitude=longitude,
        axes=[angle for axis in report.mechanism or () for angle in axis],
        covariance=list(report.covariance),
        arrivals=list(report.arrivals),
        onset=first_arrival(report.picks),
        reviewed=report.reviewed,
        is_withdrawal=report.withdrawn,
        reported_type=report.event_type,
        **dict.fromkeys(("preferred", "superseded", "is_outdated", "has_news"), False),
        **dict.fromkeys(("method", "verdict", "verdict_author"), ""),
    )


def hypocentre_of(origin: Origin) -> Hypocentre:
    """Without picks, arrivals and further magnitudes. The preferred one speaks for its event."""
    axes, state = origin.axes, cast(Any, origin.verdict)
    return Hypocentre(
        **{name: getattr(origin, name) for name in _PLAIN},
        latitude=UNKNOWN if origin.latitude is None else origin.latitude,
        longitude=UNKNOWN if origin.longitude is None else origin.longitude,
        mechanism=Mechanism(Axis(*axes[:2]), Axis(*axes[2:])) if axes else None,
        covariance=tuple(origin.covariance),
        reviewed=origin.reviewed or bool(state),
        verdict=Verdict(state, origin.verdict_author, origin.verdict_time) if state else None,
        has_news=origin.has_news,
        is_outdated=origin.is_outdated,
    )


def as_reported(origin: Origin, magnitudes: Sequence[MagnitudeRow]) -> Hypocentre:
    """What its author said, whatever has become of the event. `magnitudes` are the event's."""
    own = [row for row in magnitudes if row.origin_id == origin.id]
    main = next((row for row in own if row.is_main), None)
    return replace(
        hypocentre_of(origin),
        magnitude=main.value if main else None,
        magnitude_type=main.type if main else "",
        magnitude_author=magnitude_of(main).credit(origin.author) if main else "",
        other_magnitudes=tuple(magnitude_of(row) for row in own if row is not main),
        reviewed=origin.reviewed,
        withdrawn=origin.is_withdrawal,
        event_type=origin.reported_type,
        verdict=None,
        has_news=False,
    )


def magnitude_of(row: MagnitudeRow) -> Magnitude:
    return Magnitude(row.value, row.type, row.author)


def place_of(h: Hypocentre) -> tuple[float | None, float | None]:
    return (h.latitude, h.longitude) if h.is_placed else (None, None)


def says_the_same(a: Hypocentre, b: Hypocentre) -> bool:
    """Whether two reports differ only in their dates of issue and our names for the region."""
    scale = b.magnitude_type if a.magnitude is None else a.magnitude_type  # a type alone is nothing
    is_alike = replace(a, issued=b.issued, region=b.region, magnitude_type=scale) == b
    return is_alike and a.other_magnitudes == b.other_magnitudes
