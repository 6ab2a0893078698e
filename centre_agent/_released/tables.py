"""Tables as release b2aa144 read them: by a caller's own lists of headings."""

from collections.abc import Collection, Mapping

from centre_agent.formats.aliases import aliases_of
from centre_agent.formats.corrections import corrections_of
from centre_agent.formats.table import NoHeaderError, Row
from centre_agent.formats.tables.columns import Meaning, Vocabulary
from centre_agent.formats.tables.header import Header, find_header
from centre_agent.formats.tables.meanings import ALIASES, CORRECTIONS
from centre_agent.formats.tables.reading import Table
from protocol.text import head_of

Columns = Mapping[str, Collection[str]]  # our name for each, and its headings in plain lower case


def has_header(data: bytes, columns: Columns, required: Collection[str]) -> bool:
    return _header(data, _vocabulary(columns), required) is not None


def read_table(data: bytes, columns: Columns, required: Collection[str]) -> list[Row]:
    return _table(data, _vocabulary(columns), required).rows()


def read_aliases(data: bytes) -> tuple[dict[str, str], list[str]]:
    return aliases_of(_table(data, ALIASES, ("alias", "station")))


def read_corrections(data: bytes) -> tuple[dict[str, dict[str, float]], list[str]]:
    return corrections_of(_table(data, CORRECTIONS, ("station", "P correction")))


def _vocabulary(columns: Columns) -> Vocabulary:
    return Vocabulary("table", (Meaning(name, " ".join(each)) for name, each in columns.items()))


def _header(data: bytes, kind: Vocabulary, required: Collection[str]) -> Header | None:
    def judge(titles: list[str], told: dict[int, str]) -> Vocabulary | None:
        found = {column.meaning for column in kind.columns(titles, told)}
        return kind if found >= set(required) else None

    return find_header(head_of(data), judge)


def _table(data: bytes, kind: Vocabulary, required: Collection[str]) -> Table:
    if not (header := _header(data, kind, required)):
        raise NoHeaderError(f"no line has the headings {', '.join(required)}")
    return Table(data, header)
