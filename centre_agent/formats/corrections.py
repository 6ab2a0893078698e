"""Tables of station corrections: a row for each station, or for each of its phases."""

from centre_agent.formats.picks import plain_phase
from centre_agent.formats.table import Row
from centre_agent.formats.tables.codes import check_networks, read_codes
from centre_agent.formats.tables.reading import Table
from protocol.errors import FormatError


def corrections_of(table: Table) -> tuple[dict[str, dict[str, float]], list[str]]:
    """By station and phase, the seconds that it comes late; and the rows that were skipped."""
    corrections, problems = dict[str, dict[str, float]](), list[str]()
    if not (is_by_phase := table.get("phase") and table.get("correction")):
        table.leave(table.named("phase", "correction"))

    def add(row: Row) -> None:
        given = {p: s for p in "PS" if (s := row.optional_number(f"{p} correction")) is not None}
        if is_by_phase:
            if (phase := plain_phase(row.text("phase"))) not in ("P", "S"):
                raise FormatError("the phase must be P or S")
            given[phase] = row.number("correction")
        if any(abs(seconds) > 60 for seconds in given.values()):
            raise FormatError("a correction must be from -60 to 60 s")
        corrections.setdefault(read_codes(row, table.options.network).station, {}).update(given)

    check_networks(table)
    table.each_row(add, problems)
    return corrections, problems
