"""What location and triggering have been given: the model, corrections, aliases and zones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from centre_agent.config.detect import Group, TriggerSettings
from centre_agent.earth.model import IASP91, Layer, Model
from centre_agent.formats.aliases import aliases_of
from centre_agent.formats.applying import check_network
from centre_agent.formats.corrections import corrections_of
from centre_agent.formats.model import model_of, read_structure
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.pmon import read_zones
from centre_agent.formats.tables import meanings
from centre_agent.formats.tables.columns import Vocabulary
from centre_agent.formats.tables.header import table_kind
from centre_agent.formats.tables.reading import NO_STATIONS, NO_TIMES, ROWS_SHOWN, Table, open_table
from centre_agent.store import jobs
from centre_agent.store.imported import Imported
from centre_agent.store.inventory.names import ALIASES, Names
from protocol.errors import FormatError
from protocol.text import counted

_MODEL, _CORRECTIONS, _ZONES = "velocity model", "station corrections", "zones"
_READERS: dict[Vocabulary, tuple[str, Callable[[Table], tuple[dict[str, Any], list[str]]]]] = {
    meanings.ALIASES: (ALIASES, aliases_of),
    meanings.CORRECTIONS: (_CORRECTIONS, corrections_of),
}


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
    kind = table_kind(data, options)
    if not (kind and options.columns) and (structure := read_structure(data)):
        if options.columns:
            raise FormatError("a WIN structure file has no headings; leave out --column")
        return _keep_model(engine, structure, [], options)
    if kind is meanings.MODEL:
        table = open_table(data, kind, options)
        return _keep_model(engine, model_of(table), table.details(), options)
    if not kind or kind not in _READERS:
        return None
    name, read = _READERS[kind]
    rows, problems = read(table := open_table(data, kind, options))
    if problems and not rows:
        raise FormatError(problems[0])
    shown = [f"{station}: {_described(value)}" for station, value in rows.items()]
    kept = _keep(engine, name, rows, counted(len(rows), "station"), shown, options)
    return replace(kept, problems=problems, details=table.details() + kept.details)


def import_zones(
    engine: Engine, data: bytes, file_name: str, options: ImportOptions = NO_OPTIONS
) -> Imported | None:
    """Any lines of words could be zones, so its name must say so or most stations be known."""
    if options.columns or not (zones := read_zones(data)):
        return None
    with Session(engine) as session:
        names = Names(session)
    listed = {member for each in zones.values() for member in each}
    if network := options.network:
        zones = {
            n: [s if "." in s else f"{network}.{s}" for s in each] for n, each in zones.items()
        }
    members = {member for each in zones.values() for member in each}
    unknown = sorted(name for name in members if names.station(name) not in names.sites)
    if 2 * len(unknown) >= len(members) and not file_name.lower().startswith("zone"):
        return None
    if network:
        check_network(listed, network)
    note = f" ({counted(len(unknown), 'station')} not known yet)" if unknown else ""
    shown = [f"{name}: {' '.join(each)}" for name, each in zones.items()]
    return _keep(engine, _ZONES, zones, counted(len(zones), "group") + note, shown, options)


def _keep_model(
    engine: Engine, model: Model, details: list[str], options: ImportOptions
) -> Imported:
    layers = [list(layer) for layer in model.layers]
    shown = [f"from {x.top:g} km: Vp {x.vp:.4g} km/s, Vs {x.vs:.4g} km/s" for x in model.layers]
    kept = _keep(engine, _MODEL, layers, counted(len(layers), "layer"), shown, options)
    return replace(kept, details=details + [NO_STATIONS] * bool(options.network) + kept.details)


def _described(value: str | dict[str, float]) -> str:
    """An alias's station, or a station's corrections."""
    return value if isinstance(value, str) else ", ".join(f"{p} {s:+g} s" for p, s in value.items())


def _keep(
    engine: Engine, name: str, value: Any, size: str, rows: list[str], options: ImportOptions
) -> Imported:
    """`rows` are for a dry run to show."""
    with jobs.writing(engine) as session:
        is_known = jobs.recall(session, name) == value
        if not options.dry_run:
            jobs.remember(session, name, value)
    outcome = "nothing new" if is_known else "would be used" if options.dry_run else "now in use"
    details = [NO_TIMES] * bool(options.timezone) + rows[:ROWS_SHOWN] * options.dry_run
    return Imported(f"{name}, {size}; {outcome}", details=details)
