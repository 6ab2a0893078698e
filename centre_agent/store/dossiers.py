"""Events with all that is known of them, for writing out."""

from collections.abc import Iterable
from dataclasses import replace

from sqlalchemy.orm import Session

from centre_agent.formats.quakeml import Dossier
from centre_agent.store import catalogue, readings, tensors
from centre_agent.store.catalogue import Quake
from centre_agent.store.names import Names


def dossiers(session: Session, quakes: Iterable[Quake]) -> list[Dossier]:
    """The preferred origin has the picks that count."""
    found, names = [], Names(session)
    for quake in quakes:
        preferred, *others = catalogue.reports(session, quake.id)
        picks = tuple(readings.standing(session, quake.id, names))
        tensor = tensors.of(session, quake.id)
        found.append(Dossier(quake.name, replace(preferred, picks=picks), tuple(others), tensor))
    return found
