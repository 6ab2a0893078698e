"""Names for epicentres: from the user's polygons, and elsewhere after Flinn and Engdahl."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from centre_agent.earth.geodesy import Place
from protocol.errors import FormatError, UsageError
from protocol.host.reading import read_file
from protocol.text import decode_text, printable

Ring = NDArray[np.float64]  # rows of longitude and latitude


class _Polygon(NamedTuple):
    name: str
    rings: list[Ring]  # the outline, then any holes
    west: float
    south: float
    east: float
    north: float

    def holds(self, x: float, y: float) -> bool:
        if not (self.south <= y <= self.north and self.west <= x <= self.east):
            return False
        return sum(_crossings(ring, x, y) for ring in self.rings) % 2 == 1


class Regions:
    def __init__(self, geojson: Path | None = None, label: str = "name") -> None:
        """`label` is the property that has a feature's name."""
        self._polygons: list[_Polygon] = []
        if geojson is None:
            return
        try:
            self._polygons = _polygons(json.loads(decode_text(read_file(geojson))), label)
        except OSError as error:
            raise UsageError(f"cannot read the regions in {geojson}: {error.strerror}") from None
        except (FormatError, json.JSONDecodeError) as error:
            raise UsageError(f"{geojson}: {error}") from None
        except RecursionError:
            raise UsageError(f"{geojson} is nested too deeply to be GeoJSON") from None
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise UsageError(f"{geojson} is not GeoJSON with polygons") from None

    def name(self, place: Place) -> str:
        x, y = place.longitude, place.latitude
        if np.isnan(x):
            return ""
        for polygon in self._polygons:
            if polygon.holds(x, y) or polygon.holds(x + 360, y):
                return polygon.name
        return str(_flinn_engdahl().get_region(x, y))


@cache
def _flinn_engdahl() -> Any:
    from obspy.geodetics import FlinnEngdahl

    return FlinnEngdahl()


def _polygons(document: dict[str, Any], label: str) -> list[_Polygon]:
    found = []
    for feature in document.get("features", [document]):
        geometry, properties = feature["geometry"] or {}, feature.get("properties") or {}
        if (kind := str(geometry.get("type")).lower()) not in ("polygon", "multipolygon"):
            continue
        spellings = (key for key in (label, *properties) if key.lower() == label.lower())
        if (key := next((key for key in spellings if key in properties), None)) is None:
            raise FormatError(
                f"a region has no property {label!r}; "
                f"set events.region_property to one of: {', '.join(properties)}"
            )
        if not (name := printable(str(properties[key] or "")).strip()):
            continue
        outlines = geometry["coordinates"]
        for outline in filter(None, [outlines] if kind == "polygon" else outlines):
            rings = [np.array([point[:2] for point in ring], float) for ring in outline]
            if not all(np.isfinite(ring).all() for ring in rings):
                raise FormatError(f"a point of {name} is not a pair of numbers")
            if np.abs(rings[0][:, 1]).max() > 90:
                raise FormatError("its points are not longitude and latitude; save it as WGS 84")
            found.append(_Polygon(name, rings, *rings[0].min(axis=0), *rings[0].max(axis=0)))
    if not found:
        raise FormatError("it has no polygons")
    return found


def _crossings(ring: Ring, x: float, y: float) -> int:
    """How many of the ring's edges lie due east of the point."""
    after = np.roll(ring, 1, axis=0)
    straddles = (ring[:, 1] > y) != (after[:, 1] > y)
    (x0, y0), (x1, y1) = ring[straddles].T, after[straddles].T
    return int(np.count_nonzero(x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)))
