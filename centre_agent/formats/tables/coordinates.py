"""Coordinates: decimal or with minutes, signed or by hemisphere, in one cell or several."""

import re

from centre_agent.formats.table import Row, is_blank, plain
from centre_agent.formats.tables.columns import IGNORE, Column, words_of
from centre_agent.formats.tables.meanings import FOREIGN_SIDES
from centre_agent.formats.tables.reading import Table, is_aside
from protocol.errors import FormatError


def _foreign(ahead: str, behind: str) -> dict[str, int]:
    signs = {ahead: 1, behind: -1}
    return {word: sign for side, sign in signs.items() for word in FOREIGN_SIDES[side].split()}


# Each hemisphere's sign. LU, LS, BT and BB are Indonesia's.
_SIDES = {
    "latitude": {"n": 1, "north": 1, "北緯": 1, "北": 1, "lu": 1}
    | {"s": -1, "south": -1, "南緯": -1, "南": -1, "ls": -1}
    | _foreign("north", "south"),
    "longitude": {"e": 1, "east": 1, "東経": 1, "東": 1, "bt": 1}
    | {"w": -1, "west": -1, "西経": -1, "西": -1, "bb": -1}
    | _foreign("east", "west"),
}
# O is west in the Romance languages, and east in German and Dutch. Headings tell which.
_O = re.compile(r"(?<![a-z])o(?![a-z])", re.I)
_LANGUAGES = {
    "W": re.compile(r"(l(at|ong)|magn)itud(ine|o)?\b|fecha|h?ora\b|heure|prof|estacion|stazione"),
    "E": re.compile(r"breite|lange|tiefe|(uhr)?zeit|hohe|diepte|tijd"),
}
_PACKED = {  # degrees, minutes and perhaps seconds with nothing between them, as in NMEA
    "latitude": re.compile(r"([ns]? ?)(\d\d)(\d\d)(\d\d)?([.,]\d+)( ?[ns]?)"),
    "longitude": re.compile(r"([ew]? ?)(\d{2,3})(\d\d)(\d\d)?([.,]\d+)( ?[ew]?)"),
}
_PARTS = {
    "minutes": re.compile(r"(arc)?(m|mn|mins?|minutes?|分)\d?"),
    "seconds": re.compile(r"(arc)?(s|secs?|seconds?|秒)\d?"),
}
_PRIMES = str.maketrans("\u2032\u2019\u201d", "''\"")  # as word processors write them
_LONGEST = 60  # letters of an angle
_NUMBER = r"(\d+(?:[.,]\d*)?)"
_SIDE = r"([a-z北南東西緯経]{1,5})"
_ANGLE = re.compile(
    rf"(?:{_SIDE} ?)?([+-]?) ?{_NUMBER}"
    rf"(?: ?(?:°|deg|度| |(?:[d:-]|([nsew]))(?= ?\d)) ?(?:{_NUMBER}"
    rf"(?: ?(?:['m分 ]|[:-](?= ?\d)) ?(?:{_NUMBER} ?(?:[\"秒]|'')?)?)?)?)?"
    rf"(?: ?{_SIDE})?"
)
_PART = re.compile(rf"([+-]?[\d.,]{{1,30}}) ?(?:['\"分秒]+|min|sec)? ?{_SIDE}?")
_ABOUT_ANGLES = {
    name: re.compile(rf"^({stems}).*(min|sec|hem|sign|dir|分|秒)|^(min|sec|hem|sign).*({stems})$")
    for name, stems in (("latitude", "lat|latitude|緯度"), ("longitude", "long?|longitude|経度"))
}


def settle_coordinates(table: Table) -> None:
    """Find the columns that go with the degrees."""
    _settle_o(table)
    _find_hemispheres(table)
    for part in _PARTS:
        _find_part(table, part)
    for name in _SIDES:
        degrees = table.named(name)
        if not degrees:
            raise FormatError(f"no column has the {name} as a number")
        if minutes := table.get(f"{name} minutes"):  # another column may have it as a decimal
            own = min(degrees, key=lambda column: abs(minutes.place - 1 - column.place))
            table.leave(column for column in degrees if column is not own)
        for column in table.named(name):
            if column.heading.startswith(("南緯", "西経")):
                column.unit = "s" if name == "latitude" else "w"


def check_coordinates(table: Table) -> None:
    """Refuse the table if a column that is left could move them."""
    for name in _SIDES:
        _check_hemisphere(table, name)
        _check_parts(table, name)


def read_place(row: Row) -> tuple[float, float]:
    """Its latitude and longitude, in signed degrees."""
    north, east = (_unpacked(row, name) for name in _SIDES)
    if bool(north) != bool(east):  # the other may have lost its leading zeros
        name = "latitude" if north else "longitude"
        raise FormatError(f"only the {name} {row.text(name)!r} joins its degrees and minutes")
    return _read(row, "latitude", north), _read(row, "longitude", east)


def _unpacked(row: Row, name: str) -> str:
    """3638.96N as 36 38.96N. Without a hemisphere, such a number may as well be in metres."""
    if not (match := _PACKED[name].fullmatch(row.text(name).lower())):
        return ""
    before, *parts, fraction, after = match.groups("")
    has_side = (before + after).strip() or row.text(f"{name} hemisphere") or row.text("hemisphere")
    return before + " ".join(filter(None, parts)) + fraction + after if has_side else ""


def _read(row: Row, name: str, unpacked: str) -> float:
    if is_blank(cell := unpacked or row.text(name)):
        raise FormatError(f"the {name} is missing")
    is_negative, parts, words = _parts(row, cell, name)
    for count, part in enumerate(_PARTS, 1):
        if (more := row.cells.get(f"{name} {part}")) is None:
            continue
        if len(parts) != count or not parts[-1].is_integer():
            raise FormatError(f"the {name} {cell!r} is not whole, yet its {part} have a column")
        if is_blank(more):
            raise FormatError(f"the {name}'s {part} are missing")
        match = _PART.fullmatch(_plain(more))
        value = row.parse(match[1] if match else more, f"{name} {part}")
        if value < 0 and not is_negative and any(parts):
            raise FormatError(f"the {name}'s {part} are negative, and its degrees are not")
        is_negative, parts = is_negative or value < 0, [*parts, abs(value)]
        words += [match[2]] if match and match[2] else []
    if row.units[name].stated in ("dm", "dms") and not parts[1:] and not parts[0].is_integer():
        raise FormatError(f"the {name} {cell!r} does not part its degrees from its minutes")
    if any(part > 60 for part in parts[1:]) or not all(map(float.is_integer, parts[:-1])):
        raise FormatError(f"the {name} {' '.join(f'{n:g}' for n in parts)} is no angle")
    size = round(sum(n / 60**power for power, n in enumerate(parts)), 6) if parts[1:] else parts[0]
    return _sign(row, name, is_negative, words) * size or 0.0


def _sign(row: Row, name: str, is_negative: bool, words: list[str]) -> int:
    """A minus, the `words` in its cells, a column of hemispheres and the heading must agree."""
    cell, sides, units = row.text(name)[:40], _SIDES[name], row.units[name]
    if (column := f"{name} hemisphere") in row.cells:
        if not is_blank(side := row.text(column).lower()):
            words = [*words, side]
        elif not (is_negative or words):
            raise FormatError(f"the {name}'s hemisphere is missing")
    if both := row.text("hemisphere").lower():
        words = [*words, both[0] if name == "latitude" else both[-1]]
    if unknown := [word for word in words if word not in sides]:
        raise FormatError(f"the {name} {cell!r} has no hemisphere {unknown[0][:20].upper()!r}")
    is_headed = units.sizes.get(units.stated, 1) < 0
    if is_headed and is_negative and not words:  # as often meant for that side as for the other
        raise FormatError(f"the {name} {cell!r} is negative under a heading that has its side")
    signs = {sides[word] for word in words} | ({-1} if is_negative or is_headed else set())
    if len(signs) > 1:
        raise FormatError(f"the {name} {cell!r} is given in both hemispheres")
    return min(signs, default=1)


def _parts(row: Row, cell: str, name: str) -> tuple[bool, list[float], list[str]]:
    """Whether a cell has a minus; its degrees, minutes and seconds; and its hemispheres."""
    text = re.sub(r"(m ?[\d.,]{1,20})s", r"\1", _plain(cell))  # as in 33d08m37s, which is not south
    if len(text) > _LONGEST or not (match := _ANGLE.fullmatch(text)):
        return cell[0] == "-", [abs(row.parse(cell, name))], []
    before, sign, degrees, between, minutes, seconds, after = match.groups()
    parts = [row.parse(part, name) for part in (degrees, minutes, seconds) if part]
    return sign == "-", parts, list(filter(None, (before, between, after)))


def _plain(cell: str) -> str:
    return cell.lower().translate(_PRIMES)


def _settle_o(table: Table) -> None:
    """By the heading's side, by the other letter in the column, or by the headings' language."""
    own = table.named("longitude", "longitude minutes", "longitude seconds", "hemisphere")
    for column in own:
        if not any(map(_O.search, values := table.values(column))):
            continue
        letters = set(re.findall(r"\b[ew]\b", re.sub(r"\d", " ", " ".join(values).lower())))
        sizes, degrees = table.kind.meanings["longitude"].units, table.named("longitude")
        words = [words_of(each.heading) for each in table.columns]
        clues = (
            {"W" for each in degrees if sizes.get(each.unit, 1) < 0}
            | {"E" for each in degrees if each.unit in ("e", "east")},
            {"W" if letter == "e" else "E" for letter in letters},
            {side for side, known in _LANGUAGES.items() if any(map(known.match, words))},
        )
        if sides := next((each for each in clues if len(each) == 1), None):
            table.respell(column, _O, side := sides.pop())
            table.note(f"O in {column} is taken for {'west' if side == 'W' else 'east'}")
        elif degrees:
            why = "has the hemisphere O, which is west in Spanish and east in German"
            raise table.doubt(degrees[0], why, "longitude W", "longitude E")


def _find_hemispheres(table: Table) -> None:
    """By their cells, since NS may also count S readings, and a column may have no heading."""
    for column in table.columns:
        heading, before = plain(column.heading), table.beside(column, -1)
        is_named = column.meaning in ("hemisphere", *_SIDES) or heading in ("ns", "sn")
        is_bare = not column.is_told and re.fullmatch(r"|unnamed\d+|dir\d?", heading)
        for name, sides in _SIDES.items():
            if is_named or (is_bare and before and before.meaning.startswith(name)):
                words = [value.lower() for value in table.values(column)]
                if not table.numbers(column) and 0 < len(words) <= 2 * sum(
                    w in sides for w in words
                ):
                    column.meaning = f"{name} hemisphere"
    for column in table.named("hemisphere"):
        if table.holds(column, "[ns][ /,]?[ew]"):
            continue
        are_errors = table.numbers(column) and not table.holds(column, "[+-]?1")  # EW, in km
        if table.values(column) and not are_errors:
            raise table.doubt(column, "must have N and S, E and W, or both", IGNORE)
        column.meaning = ""
    for name in _SIDES:
        if others := table.named(f"{name} hemisphere")[1:]:
            raise table.doubt(others[0], f"is a second hemisphere of the {name}", IGNORE)


def _find_part(table: Table, part: str) -> None:
    """A bare `min` belongs to the degrees before it, if both coordinates have one."""
    found: dict[str, Column] = {}
    for name in _SIDES:
        whole = table.named(name if part == "minutes" else f"{name} minutes")
        for column in filter(None, map(table.beside, whole)):
            if column.meaning.endswith("hemisphere"):
                column = table.beside(column) or column
            is_south = part == "seconds" and column.meaning == name and column.unit == "s"
            is_seconds = part == "seconds" and re.fullmatch(r"lon\w*s", plain(column.heading))
            is_bare = _PARTS[part].fullmatch(plain(column.heading))
            if (is_south or is_seconds or is_bare) and not column.is_told:
                found[name] = column
    if all(name in found or table.get(f"{name} {part}") for name in _SIDES):
        for name, column in found.items():
            column.meaning, column.unit = f"{name} {part}", ""


def _check_hemisphere(table: Table, name: str) -> None:
    sides, is_unsigned = _SIDES[name], table.holds(table.named(name)[0], r"\+?\d[^a-z]*")
    for column in table.unread if is_unsigned and not table.get(f"{name} hemisphere") else ():
        signs = {sides.get(value.lower()) for value in table.values(column)}
        is_named = sides.get(plain(column.heading), 1) < 0 and len(column.heading) > 2
        if is_named or signs in ({-1}, {-1, 1}):
            raise table.doubt(column, f"may be the {name}'s hemisphere", "hemisphere", IGNORE)


def _check_parts(table: Table, name: str) -> None:
    """Whole degrees or minutes may go on in the next column, whatever its heading."""
    finest = {
        each: table.named(f"{each} seconds") or table.named(f"{each} minutes") or table.named(each)
        for each in _SIDES
    }
    are_whole = all(table.holds(found[0], r"[+-]?\d+([.,]0*)?") for found in finest.values())
    finer = f"{name} {'seconds' if table.get(f'{name} minutes') else 'minutes'}"
    for column in table.unread:
        heading, is_next = plain(column.heading), column is table.beside(finest[name][0])
        is_named = _ABOUT_ANGLES[name].search(heading) and not is_aside(heading)
        if is_named or (are_whole and is_next and table.holds(column, r"-?[0-5]?\d([.,]\d*)?")):
            raise table.doubt(column, f"may be part of the {name}", finer, IGNORE)
