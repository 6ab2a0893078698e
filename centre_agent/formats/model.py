"""Velocity models: CSV by layer tops, thicknesses or depth points, and WIN's structure file."""

import re
from contextlib import suppress
from itertools import accumulate, dropwhile, pairwise
from pathlib import Path

from centre_agent.earth.model import VP_OVER_VS, Layer, Model
from centre_agent.formats.table import NoHeaderError, Row, headings, read_table
from protocol.errors import FormatError, UsageError
from protocol.host.reading import read_file
from protocol.text import head_of, read_lines, with_points

_COLUMNS = {
    "top": headings("top layertop topdepth depthtop depthtotop", "km,"),
    "thickness": headings("thickness thick h", "km,"),
    "depth": headings("depth z", "km,"),
    "vp": headings("vp pvelocity alpha", "kms,kmsec,"),
    "vs": headings("vs svelocity beta", "kms,kmsec,"),
    "vp/vs": ["vpvs", "vpvsratio"],
    "density": headings("density rho", "gcm3,gcc,"),
    "qp": ["qp"],
    "qs": ["qs"],
}
# A structure file: a place, the number of layers with a name, then only numbers.
_PLACE = re.compile(r"[-+]?[\d.]++(?: [-+]?[\d.]++){2}")
_COUNT = re.compile(r"(\d{1,9})(?: .*)?")
_NUMBERS = re.compile(r"[-+.\d ]+")
_MOST_LAYERS = 5000


def load_model(path: Path) -> Model:
    """One that the user has named."""
    try:
        return read_model(read_file(path))
    except (OSError, FormatError) as error:
        raise UsageError(f"the model {path}: {getattr(error, 'strerror', error)}") from None


def read_model(data: bytes) -> Model:
    """NoHeaderError if it is no model at all. A model with a bad row is refused whole."""
    if _structure_of(head_of(data).split("\n")) and (found := _structure_of(read_lines(data))):
        return _structure(*found)
    for kind in ("top", "thickness", "depth"):
        with suppress(NoHeaderError):
            return _table(read_table(data, _COLUMNS, required=(kind, "vp")), kind)
    raise NoHeaderError(
        "not a WIN structure file, or a table with the headings vp_km_s and top_km, "
        "thickness_km or depth_km"
    )


def _table(rows: list[Row], kind: str) -> Model:
    _check_count(len(rows))
    layers: list[Layer] = []
    top = 0.0
    for row in rows:
        try:
            top, vp = top if kind == "thickness" else row.number(kind), row.number("vp")
            vs = row.optional_number("vs")
            vs = vp / (row.optional_number("vp/vs") or VP_OVER_VS) if vs is None else vs
            more = map(row.optional_number, ("density", "qp", "qs"))
            layers.append(_checked(Layer(top, vp, vs, *more), layers))
            if kind == "thickness" and row is not rows[-1]:
                top += row.number(kind)
        except FormatError as error:
            raise FormatError(f"line {row.line}: {error}") from None
    if kind == "depth":
        return Model.of_points(layers)
    return Model((*(a for a, b in pairwise(layers) if b.top > a.top), layers[-1]))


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
