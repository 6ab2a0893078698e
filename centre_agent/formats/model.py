"""Velocity models: CSV by layer tops, thicknesses or depth points, and WIN's structure file."""

import math
import re
from itertools import accumulate, dropwhile, pairwise
from pathlib import Path

from centre_agent.earth.model import VP_OVER_VS, Layer, Model
from centre_agent.formats.table import NoHeaderError, Row, plain
from centre_agent.formats.tables.columns import IGNORE
from centre_agent.formats.tables.meanings import MODEL
from centre_agent.formats.tables.reading import Table, open_table
from protocol.errors import FormatError, UsageError
from protocol.host.reading import read_file
from protocol.text import head_of, read_lines, with_points

# A structure file: a place, the number of layers with a name, then only numbers.
_PLACE = re.compile(r"[-+]?[\d.]++(?: [-+]?[\d.]++){2}")
_COUNT = re.compile(r"(\d{1,9})(?: .*)?")
_NUMBERS = re.compile(r"[-+.\d ]+")
_MOST_LAYERS = 5000
_ABOUT_VS = re.compile("vs|swave|svel|shear|s波")


def load_model(path: Path) -> Model:
    """One that the user has named."""
    try:
        return read_model(read_file(path))
    except (OSError, FormatError) as error:
        raise UsageError(f"the model {path}: {getattr(error, 'strerror', error)}") from None


def read_model(data: bytes) -> Model:
    """NoHeaderError if it is no model at all. A model with a bad row is refused whole."""
    if model := read_structure(data):
        return model
    try:
        return model_of(open_table(data, MODEL))
    except NoHeaderError:
        raise NoHeaderError(
            "not a WIN structure file, or a table with the headings vp_km_s and top_km, "
            "thickness_km or depth_km"
        ) from None


def read_structure(data: bytes) -> Model | None:
    """None if `data` is not WIN's structure file."""
    if _structure_of(head_of(data).split("\n")) and (found := _structure_of(read_lines(data))):
        return _structure(*found)
    return None


def model_of(table: Table) -> Model:
    kind = _settle_depths(table)
    if not table.named("vs", "vp/vs", "Poisson's ratio"):
        for column in table.unread:
            if _ABOUT_VS.search(plain(column.heading)):
                raise table.doubt(column, "may have the speeds of S", "vs", "vp/vs", IGNORE)
    _check_count(len(rows := table.rows()))
    layers: list[Layer] = []
    top = 0.0
    for row in rows:
        try:
            top, vp = row.number(kind) if kind in ("top", "depth") else top, row.number("vp")
            more = map(row.optional_number, ("density", "qp", "qs"))
            layers.append(_checked(Layer(top, vp, _vs(table, row, vp), *more), layers))
            if kind in ("thickness", "bottom") and row is not rows[-1]:
                top = row.number(kind) + top * (kind == "thickness")
        except FormatError as error:
            raise FormatError(f"line {row.line}: {error}") from None
    if kind == "depth":
        table.note("speeds change evenly from each depth to the next; layers have the heading top")
        return Model.of_points(layers)
    return Model((*(a for a, b in pairwise(layers) if b.top > a.top), layers[-1]))


def _settle_depths(table: Table) -> str:
    """The meaning of the column that places the layers. The others are left."""
    if (depth := table.get("depth")) and table.get("bottom") and not table.get("top"):
        depth.meaning = "top"
    kind, *others = (each for each in ("top", "thickness", "depth", "bottom") if table.get(each))
    table.leave(table.named(*others))
    return kind


def _vs(table: Table, row: Row, vp: float) -> float:
    if (vs := row.optional_number("vs")) is not None:
        return vs
    if ratio := row.optional_number("vp/vs"):
        return vp / ratio
    if (poisson := row.optional_number("Poisson's ratio")) is not None:
        if not 0 <= poisson < 0.5:
            raise FormatError(f"Poisson's ratio must be from 0 to below 0.5, not {poisson:g}")
        return vp * math.sqrt((0.5 - poisson) / (1 - poisson))
    remedy = "; if a column that was left has it, give --column HEADING=vs" * bool(table.unread)
    table.note(f"where no Vs is given, it is assumed to be Vp/√3{remedy}")
    return vp / VP_OVER_VS


def _structure_of(lines: list[str]) -> tuple[int, list[str]] | None:
    """Its number of layers, and the words below that. A title may stand above it."""
    plain = (with_points(" ".join(line.split())) for line in lines if line.strip())
    kept = list(dropwhile(lambda line: not _NUMBERS.match(line), plain))
    count = _COUNT.fullmatch(kept[1]) if len(kept) > 2 and _PLACE.fullmatch(kept[0]) else None
    rest = " ".join(kept[2:])
    is_named = count and not _PLACE.fullmatch(kept[1])  # or any three columns would pass
    return (
        (int(count[1]), rest.split()) if count and is_named and _NUMBERS.fullmatch(rest) else None
    )


def _structure(count: int, words: list[str]) -> Model:
    _check_count(count + 1)
    try:
        numbers = list(map(float, words))
    except ValueError:
        numbers = []
    if len(numbers) < 2 * count + 3:
        raise FormatError(
            f"a structure file of {count} layers needs {count + 2} speeds "
            f"and then {count + 1} thicknesses"
        )
    speeds, thicknesses = numbers[: count + 2], numbers[count + 2 : 2 * count + 3]
    points: list[Layer] = []
    for depth, vp in zip(accumulate(thicknesses, initial=0.0), speeds, strict=True):
        points.append(_checked(Layer(depth, vp, vp / VP_OVER_VS), points))
    return Model.of_points(points)


def _check_count(layers: int) -> None:
    if not 0 < layers <= _MOST_LAYERS:
        raise FormatError(f"a model has from 1 to {_MOST_LAYERS:,} layers, not {layers:,}")


def _checked(layer: Layer, above: list[Layer]) -> Layer:
    if not 0.1 <= layer.vp <= 15:
        raise FormatError(f"vp must be from 0.1 to 15 km/s, not {layer.vp:g}")
    if not 0 < layer.vs < layer.vp:
        raise FormatError(f"vs must be above 0 and below vp, not {layer.vs:g}")
    if not -10 <= layer.top <= 2900:
        raise FormatError(f"a depth must be from -10 to 2,900 km, not {layer.top:g}")
    if above and layer.top < above[-1].top:
        raise FormatError("each layer must lie below the one before")
    return layer
