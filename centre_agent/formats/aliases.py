"""Tables of other agencies' names for our stations."""

from centre_agent.formats.table import Row
from centre_agent.formats.tables.codes import check_networks, read_codes
from centre_agent.formats.tables.reading import Table
from protocol.errors import FormatError
from protocol.text import printable


def aliases_of(table: Table) -> tuple[dict[str, str], list[str]]:
    """Each alias with our name; and the rows that were skipped."""
    aliases, problems = dict[str, str](), list[str]()

    def add(row: Row) -> None:
        if not (alias := row.text("alias").upper()):
            raise FormatError("the alias is missing")
        station = read_codes(row, table.options.network).station
        if aliases.setdefault(alias, station) != station:
            raise FormatError(f"{printable(alias)} is {aliases[alias]} above")

    check_networks(table)
    table.each_row(add, problems)
    return aliases, problems
