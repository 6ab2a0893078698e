"""What an operator has said of the files that one `import` reads."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ImportOptions:
    """A reader applies `timezone`, `network` and `columns`, or refuses the file."""

    timezone: str | None = None  # of the times that name none
    network: str | None = None  # of the stations that name none
    since: int | None = None  # from when metadata without dates hold
    columns: tuple[tuple[str, str], ...] = ()  # a table's headings, each with its meaning
    replace: bool = False  # the inventory's history may be overwritten
    dry_run: bool = False  # say what would be done, and store nothing
    station: str | None = None  # of the traces that name none


NO_OPTIONS = ImportOptions()
