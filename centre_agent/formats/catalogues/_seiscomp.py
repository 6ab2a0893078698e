"""The events in SeisComP XML, of any version of its schema."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import Any

from centre_agent.formats.catalogues._records import Format, Head, in_utc
from centre_agent.formats.event_types import event_type
from centre_agent.formats.hypocentre import Bulletin
from centre_agent.formats.quakeml import add_event, unread_values
from centre_agent.formats.xml import has_element, parse_xml, read_with
from protocol.errors import FormatError
from protocol.text import counted, decode_text, marked_encoding, printable

_NAME = "SeisComP XML"
# The elements that we read are the same in all versions, and every ObsPy has this one.
_SCHEMA = "{http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12}"
_TYPES = {"induced earthquake": "induced or triggered event", "meteor impact": "meteorite"}
_REFERENCES = (
    *("originReference", "preferredOriginID", "focalMechanismReference"),
    *("preferredFocalMechanismID", "derivedOriginID", "amplitudeID", "pickID"),
)
_AT_ONCE = 20  # events; ObsPy's conversion takes as long as the square of their number


def _has_events(head: Head) -> bool:
    """They may follow an inventory of any length."""
    if not has_element(head.data, "seiscomp"):
        return False
    text = decode_text(head.data, lenient=True) if marked_encoding(head.data) else None
    return "EventParameters" in text if text else b"EventParameters" in head.data


def _read(data: bytes) -> Bulletin:
    root, bulletin = parse_xml(data, _NAME), Bulletin("")
    for node in root.iter("{*}*"):
        node.tag = _SCHEMA + node.tag.rpartition("}")[2]
    parts = root.findall("{*}EventParameters/{*}*")
    objects = {node.get("publicID"): node for node in parts}
    events = [node for node in parts if node.tag == f"{_SCHEMA}event"]
    events += _events_for_the_rest(events, objects, bulletin)
    for start in range(0, len(events), _AT_ONCE):
        _add(events[start : start + _AT_ONCE], objects, bulletin)
    return bulletin


def _referred(nodes: Iterable[Any], objects: dict[str, Any]) -> dict[str, Any]:
    """All that they name, and all that that names."""
    found, waiting = dict[str, Any](), list(nodes)
    while waiting:
        for reference in waiting.pop().iter(*(_SCHEMA + name for name in _REFERENCES)):
            name = (reference.text or "").strip()
            if name in objects and name not in found:
                found[name] = objects[name]
                waiting.append(objects[name])
    return found


def _events_for_the_rest(
    events: list[Any], objects: dict[str, Any], bulletin: Bulletin
) -> Iterator[Any]:
    """ObsPy reads only what an event names, but a locator writes origins, and a picker picks."""
    used = _referred(events, objects)
    origins = {n: o for n, o in objects.items() if o.tag == f"{_SCHEMA}origin" and n not in used}
    used |= _referred(origins.values(), objects)
    picks = [n for n, o in objects.items() if o.tag == f"{_SCHEMA}pick" and n not in used]
    if picks and (events or origins):
        bulletin.notes.append(f"{counted(len(picks), 'pick')} of no origin left out")
    elif picks:
        arrivals = (_element("arrival", _element("pickID", text=name)) for name in picks)
        name = picks[0] + "/origin"
        origins[name] = objects[name] = _element("origin", *arrivals, publicID=name)
    for name in origins:
        yield _element("event", _element("preferredOriginID", text=name), publicID=name)


def _element(tag: str, *children: Any, text: str | None = None, **attributes: str) -> Any:
    from lxml import etree

    node = etree.Element(_SCHEMA + tag, {k: v or "" for k, v in attributes.items()})
    node.text = text
    node.extend(children)
    return node


def _add(events: list[Any], objects: dict[str, Any], bulletin: Bulletin) -> None:
    try:
        catalog, remarks = _by_obspy(events, objects)
    except FormatError as error:
        if len(events) == 1:
            bulletin.problems.append(f"event {printable(events[0].get('publicID', ''))}: {error}")
        for event in events if len(events) > 1 else ():
            _add([event], objects, bulletin)
        return
    bulletin.problems += unread_values(remarks)
    for node, event in zip(events, catalog, strict=True):
        told = (node.findtext("{*}type") or "").strip()
        kind = _TYPES.get(told, "other event" if event_type(told) is None else told)
        add_event(bulletin, event, kind)


def _by_obspy(events: list[Any], objects: dict[str, Any]) -> tuple[Any, list[str]]:
    from lxml import etree
    from obspy import read_events
    from obspy.core.util.base import ENTRY_POINTS

    parts = [*map(deepcopy, _referred(events, objects).values()), *map(_as_obspy_needs, events)]
    document = etree.tostring(_element("seiscomp", _element("EventParameters", *parts)))
    reader = "SCML" if "SCML" in ENTRY_POINTS["event"] else "SC3ML"  # its name before 1.5
    return read_with(lambda file, _: read_events(file, reader), document, _NAME)


def _as_obspy_needs(event: Any) -> Any:
    """It drops an event whose type it lacks, and an origin that is named only as preferred."""
    event = deepcopy(event)
    for node in event.findall("{*}type"):
        event.remove(node)
    for kind in ("Origin", "FocalMechanism"):
        tag = f"{kind[0].lower()}{kind[1:]}Reference"
        name = event.findtext(f"{{*}}preferred{kind}ID")
        if name and name not in (node.text for node in event.iterfind(f"{{*}}{tag}")):
            event.append(_element(tag, text=name))
    return event


FORMAT = Format(_NAME, _has_events, _read, in_utc)
