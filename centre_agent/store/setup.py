"""What location and triggering have been given: the model, corrections, aliases and zones."""

from contextlib import suppress
from typing import Any

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from centre_agent.config.detect import Group, TriggerSettings
from centre_agent.earth.model import IASP91, Layer, Model
from centre_agent.formats.model import read_model
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.pick_csv import read_aliases, read_corrections
from centre_agent.formats.pmon import read_zones
from centre_agent.formats.table import NoHeaderError
from centre_agent.store import jobs
from centre_agent.store.imported import Imported
from centre_agent.store.inventory.names import ALIASES, Names
from protocol.errors import FormatError
from protocol.text import counted

_MODEL, _CORRECTIONS, _ZONES = "velocity model", "station corrections", "zones"


def model(session: Session) -> Model:
    layers = jobs.recall(session, _MODEL)
    return Model(tuple(Layer(*layer) for layer in layers)) if layers else IASP91


def corrections(session: Session, names: Names) -> dict[tuple[str, str], float]:
    known = jobs.recall(session, _CORRECTIONS, {}).items()
    return {(names.station(s), phase): t for s, phases in known for phase, t in phases.items()}


def set_corrections(session: Session, delays: dict[tuple[str, str], float]) -> None:
    stations: dict[str, dict[str, float]] = {}
    for (station, phase), seconds in delays.items():
        stations.setdefault(station, {})[phase] = seconds
    jobs.remember(session, _CORRECTIONS, stations)


def groups(session: Session, settings: TriggerSettings, names: Names) -> list[Group]:
    """Those of the settings, and the imported zones that have other names."""
    zones = jobs.recall(session, _ZONES, {})
    imported = {n: Group(n, ",".join(map(names.station, members))) for n, members in zones.items()}
    return list((imported | {group.name: group for group in settings.group}).values())


def import_table(
    engine: Engine, data: bytes, options: ImportOptions = NO_OPTIONS
) -> Imported | None:
    """A model, aliases or corrections, which replace those known; None if it is none of them."""
    with suppress(NoHeaderError):
        layers = [list(layer) for layer in read_model(data).layers]
        return _keep(engine, _MODEL, layers, counted(len(layers), "layer"), [])
    for name, read in ((ALIASES, read_aliases), (_CORRECTIONS, read_corrections)):
        with suppress(NoHeaderError):
            rows, problems = read(data)
            if problems and not rows:
                raise FormatError(problems[0])
            return _keep(engine, name, rows, counted(len(rows), "station"), problems)
    return None


def import_zones(engine: Engine, data: bytes, file_name: str) -> Imported | None:
    """Any lines of words could be zones, so its name must say so or most stations be known."""
    if not (zones := read_zones(data)):
        return None
    with Session(engine) as session:
        names = Names(session)
    members = {member for each in zones.values() for member in each}
    unknown = sorted(name for name in members if names.station(name) not in names.sites)
    if 2 * len(unknown) >= len(members) and not file_name.lower().startswith("zone"):
        return None
    note = f" ({counted(len(unknown), 'station')} not known yet)" if unknown else ""
    return _keep(engine, _ZONES, zones, counted(len(zones), "group") + note, [])


def _keep(engine: Engine, name: str, value: Any, size: str, problems: list[str]) -> Imported:
    with jobs.writing(engine) as session:
        is_known = jobs.recall(session, name) == value
        jobs.remember(session, name, value)
    return Imported(f"{name}, {size}; {'nothing new' if is_known else 'now in use'}", problems)
