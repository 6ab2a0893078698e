"""Events with all that is known of them, for writing out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from centre_agent.formats.quakeml import EventDetail, write_quakeml
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary, readings, tensors
from centre_agent.store.inventory.names import Names

_LATER = catalogue.RECORD.index("type")  # programs may go by the columns' places
COLUMNS = (*catalogue.RECORD[:_LATER], "mw", *catalogue.RECORD[_LATER:])
_AT_ONCE = 200


def event_details(session: Session, quakes: Iterable[EventSummary]) -> list[EventDetail]:
    """The preferred origin has the picks that count."""
    found, names = [], Names(session)
    for quake in quakes:
        picks = readings.standing(session, quake.id, names)
        preferred, *others = catalogue.with_picks(session, quake.id, picks)
        if tensor := tensors.of(session, quake.id):
            tensor = tensor | {"author": tensors.author(session, quake.id)}
        found.append(EventDetail(quake.name, preferred, tuple(others), tensor))
    return found


def quakeml_pieces(
    engine: Engine, quakes: Sequence[EventSummary], *, arrivals: bool = True, origins: bool = True
) -> Iterator[bytes]:
    """ObsPy writes whole documents, so the events of several are put between one head and tail."""
    for first in range(0, len(quakes) or 1, _AT_ONCE):
        with Session(engine) as session:
            found = event_details(session, quakes[first : first + _AT_ONCE])
        document = write_quakeml(
            EventDetail(
                name, h if arrivals else replace(h, picks=()), others if origins else (), tensor
            )
            for name, h, others, tensor in found
        )
        start = document.index(b"<event ") if first else 0
        is_last = first + _AT_ONCE >= len(quakes)
        yield document[start : None if is_last else document.rindex(b"</eventParameters>")]


def records(session: Session, quakes: Iterable[EventSummary]) -> list[dict[str, Any]]:
    """With the keys of COLUMNS."""
    mw = tensors.magnitudes(session)
    found = (catalogue.as_record(quake) | {"mw": mw.get(quake.id)} for quake in quakes)
    return [{name: record[name] for name in COLUMNS} for record in found]
