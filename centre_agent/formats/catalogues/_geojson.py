"""Catalogues in GeoJSON. No standard names the properties: USGS, EMSC and GeoNet all differ."""

import json
import re
from datetime import UTC, tzinfo
from typing import Any

from centre_agent.formats.catalogues._records import NUMBER, Format, Head, magnitude, number
from centre_agent.formats.dates import parse_moment
from centre_agent.formats.event_types import NOT_EXISTING, UNLISTED, event_type, note_on_types
from centre_agent.formats.hypocentre import Bulletin, Hypocentre, Magnitude
from centre_agent.formats.tables.meanings import SCALES
from protocol.errors import FormatError
from protocol.text import decode_text, printable
from protocol.times import LIMIT, SECOND

_NAMES = {  # in small letters and without underscores; the first that has a value counts
    "time": ("origintime", "time", "datetime", "eventtime"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "depth": ("depthkm", "depth"),
    "metres": ("depthm",),
    "magnitude": ("mag", "magnitude"),
    "magnitude type": ("magtype", "magnitudetype"),
    "id": ("publicid", "unid", "eventid", "id"),
    "author": ("net", "auth", "agency", "author"),
    "issued": ("updated", "lastupdate", "modificationtime", "updatetime"),
    "status": ("status", "quality", "evaluationstatus"),
    "mode": ("evaluationmode",),
    "type": ("eventtype", "evtype", "type"),
    "locality": ("place", "flynnregion", "locality", "region"),
    "stations": ("nst", "usedstationcount"),
    "rms": ("rms", "originerror"),
    "gap": ("gap", "azimuthalgap"),
}
_SCALES = {
    form.format(scale.lower()): scale
    for scale in SCALES
    for form in ("{}", "mag{}", "magnitude{}", "{}mag", "{}magnitude")
}
_KNOWN = {*_SCALES, *(key for keys in _NAMES.values() for key in keys)}
_LARGE = 1.4  # beside a magnitude above this, a zero is not true
_MOST_LEFT = 20  # properties that are named
_TIME = re.compile(r'"(?:origin|date|event)?_?time"\s*:\s*("[^"]{0,100}"|-?\d)', re.I)
_SIZE = re.compile(
    rf'"(?:\w*mag(?:nitude)?|mag(?:nitude)?_?m\w*|{"|".join(SCALES)}|depth|depth_?k?m)"\s*:', re.I
)
_NO_FEATURES = re.compile(r'"features"\s*:\s*\[\s*\]')
_ZONED = re.compile(
    r'(?:Z|UTC?|GMT|JST|:\d\d(?:\.\d+)? ?[+-]\d\d(?::?\d\d)?)"$|^"?-?\d{1,13}"?$', re.I
)
_REVIEWED = {"reviewed", "manual", "final", "best", "confirmed"}
_DELETED = {"deleted", "rejected"}
_CODES = {  # the second letter of the ISC's codes, which EMSC uses; the first tells how sure
    "e": "earthquake",
    "r": "rock burst",
    "i": "induced or triggered event",
    "m": "mining explosion",
    "h": "chemical explosion",
    "x": "experimental explosion",
    "n": "nuclear explosion",
    "s": "landslide",
    "k": "",
}
_YEARS = 3 * 365 * 86400  # seconds; a smaller number may be a date or a decimal year


def _is_catalogue(head: Head) -> object:
    """Regions are polygons, and stations have neither a time nor a size."""
    text = head.text
    if not (text.lstrip().startswith("{") and re.search('"feature(?:collection)?"', text, re.I)):
        return False
    has_events = re.search('"point"', text, re.I) and _TIME.search(text) and _SIZE.search(text)
    return has_events or _NO_FEATURES.search(text)


def _zone_of(data: bytes) -> tzinfo | None:
    """If any time names its zone, those that do not are taken as UTC."""
    times = [found[1] for found in _TIME.finditer(decode_text(data, lenient=True))]
    return UTC if not times or any(map(_ZONED.search, times)) else None


def _read(data: bytes) -> Bulletin:
    features = [_flat(feature) for feature in _features(data)]
    bulletin = Bulletin("", notes=note_on_types(map(_type, features)))
    _settle_depths(features, bulletin)
    for place, feature in enumerate(features, 1):
        try:
            bulletin.hypocentres.append(_hypocentre(feature))
        except FormatError as error:
            bulletin.problems.append(f"feature {place}: {error}")
    _tell_of_left(features, bulletin)
    return bulletin


def _tell_of_left(features: list[dict[str, Any]], bulletin: Bulletin) -> None:
    """What all its events lack may be under a name that we do not know."""
    events = bulletin.hypocentres
    lacking = [n for n in ("magnitude", "depth") if all(getattr(h, n) is None for h in events)]
    if events and lacking:
        names = list(dict.fromkeys(printable(key, 40) for f in features for key in f["left"]))
        left = ", ".join(names[:_MOST_LEFT]) + ", ..." * (len(names) > _MOST_LEFT)
        bulletin.details.append(
            f"no event has a {' or a '.join(lacking)}" + f"; properties left: {left}" * bool(left)
        )


def _features(data: bytes) -> list[Any]:
    try:
        document = json.loads(decode_text(data))
    except RecursionError:
        raise FormatError("this GeoJSON is nested too deep") from None
    except ValueError as error:
        raise FormatError(f"faulty GeoJSON: {error}") from None
    document = _members(document)
    document = _members(document.get("data")) or document  # as EMSC's live feed wraps it
    features = document.get("features", [document])
    if not isinstance(features, list):
        raise FormatError("faulty GeoJSON: its features are no list")
    return features


def _members(node: Any) -> dict[str, Any]:
    items = node.items() if isinstance(node, dict) else ()
    return {_plain(key): value for key, value in items if value not in (None, "")}


def _plain(key: str) -> str:
    return key.lower().replace("_", "")


def _flat(node: Any) -> dict[str, Any]:
    """A feature's values under our names for them."""
    feature = _members(node)
    told, shape = _members(feature.get("properties")), _members(feature.get("geometry"))
    flat = {"id": feature.get("id", ""), "is_usgs": "net" in told and "code" in told}
    if str(shape.get("type")).lower() == "point" and isinstance(shape.get("coordinates"), list):
        flat |= zip(("longitude", "latitude", "third"), shape["coordinates"], strict=False)
    for name, keys in _NAMES.items():
        if values := [told[key] for key in keys if key in told]:
            flat[name] = values[0]
    flat |= {scale: told[key] for key, scale in _SCALES.items() if key in told}
    flat["left"] = (
        [key for key in feature["properties"] if _plain(key) not in _KNOWN] if told else []
    )
    return flat


def _settle_depths(features: list[dict[str, Any]], bulletin: Bulletin) -> None:
    """The third coordinate is a height in metres by the standard, a depth in km at USGS, and
    minus that at EMSC. It counts only without a property, and if it is plainly a depth."""
    bare = [
        feature
        for feature in features
        if not {"depth", "metres"} & feature.keys()
        and re.fullmatch(NUMBER, str(feature.get("third")))
    ]
    thirds = [float(feature["third"]) for feature in bare]
    are_depths = 2 * sum(z > 0 for z in thirds) > len(thirds) and max(thirds) <= 1000
    for feature in bare:
        if are_depths or feature["is_usgs"]:
            feature["depth"] = feature["third"]
    if any("depth" not in feature and float(feature["third"]) for feature in bare):
        bulletin.notes.append(
            "depths are left out, as the third coordinate may be in m or km; "
            "give them as the property depth, in km"
        )


def _hypocentre(feature: dict[str, Any]) -> Hypocentre:
    latitude, longitude = _number(feature, "latitude"), _number(feature, "longitude")
    if latitude is None or longitude is None:
        raise FormatError("it is no point")
    if (time := _time(feature, "time")) is None:
        raise FormatError("it has no time")
    states = {_text(feature, name).lower() for name in ("status", "mode")}
    kind = NOT_EXISTING if states & _DELETED else event_type(_type(feature)) or ""
    metres, stations = _number(feature, "metres"), _number(feature, "stations")
    sizes = _magnitudes(feature)
    return Hypocentre(
        time,
        latitude,
        longitude,
        _number(feature, "depth") if metres is None else metres / 1000,
        sizes[0].value if sizes else None,
        sizes[0].type if sizes else "",
        author=_text(feature, "author", 64),
        reference=_text(feature, "id"),
        issued=_time(feature, "issued"),
        reviewed=bool(states & _REVIEWED) and "automatic" not in states,
        withdrawn=kind in UNLISTED,
        stations=int(stations) if stations and stations > 0 else None,
        rms=_measure(feature, "rms"),
        gap=_measure(feature, "gap"),
        locality=_text(feature, "locality"),
        event_type=kind,
        other_magnitudes=tuple(sizes[1:]),
    )


def _magnitudes(feature: dict[str, Any]) -> list[Magnitude]:
    """The preferred one first: `mag`, else the scale that is named, else as in tables."""
    named, author = _text(feature, "magnitude type", 32), _text(feature, "author", 64)
    numbers = (scale for scale in SCALES if re.fullmatch(NUMBER, _text(feature, scale)))
    values = {scale: magnitude(_number(feature, scale)) for scale in numbers}
    sizes = [Magnitude(v, scale, author) for scale, v in values.items() if v is not None]
    main = magnitude(_number(feature, "magnitude"))
    if max([main or 0, *(size.value for size in sizes)]) > _LARGE:
        sizes = [size for size in sizes if size.value > 0 or not size.value.is_integer()]
    sizes.sort(key=lambda size: size.type.lower() != named.lower())
    if main is None:
        return sizes
    same = [s for s in sizes if s.value == main and named.lower() in ("", s.type.lower())]
    scale = named or (same[0].type if len(same) == 1 else "")
    return [Magnitude(main, scale, author), *(s for s in sizes if not scale or s not in same)]


def _type(feature: dict[str, Any]) -> str:
    text = _text(feature, "type")
    return _CODES.get(text[1], text) if re.fullmatch("[ksufdl][a-z]", text) else text


def _text(feature: dict[str, Any], name: str, most: int = 300) -> str:
    return printable(str(feature.get(name, "")).strip(), most)


def _number(feature: dict[str, Any], name: str) -> float | None:
    value = feature.get(name)
    try:
        return None if value is None or str(value).lower() == "nan" else number(str(value))
    except ValueError:
        raise FormatError(f"the {name} {_text(feature, name, 30)!r} is no number") from None


def _measure(feature: dict[str, Any], name: str) -> float | None:
    """None for the -1 of what was not computed."""
    value = _number(feature, name)
    return value if value is not None and value >= 0 else None


def _time(feature: dict[str, Any], name: str) -> int | None:
    """Text, or milliseconds since 1970 as at USGS, or seconds where only that gives a year."""
    if isinstance(value := feature.get(name), str) and not re.fullmatch(r"\d{13}", value):
        return parse_moment(value, UTC)
    if (count := _number(feature, name)) is None:
        return None
    # Near 1970 the size of the number does not tell, but that of its last update does.
    issued = feature.get("issued")
    is_milli = max(abs(count), issued if isinstance(issued, int) else 0) > 1000 * _YEARS
    time = round(count * (1000 if is_milli else 10**6)) * 1000
    if abs(time) > LIMIT - SECOND or not (is_milli or abs(count) > _YEARS):
        raise FormatError(f"the {name} {value} is neither seconds nor milliseconds since 1970")
    return time


FORMAT = Format("GeoJSON catalogue", _is_catalogue, _read, _zone_of)
