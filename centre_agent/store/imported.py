"""What became of one imported file."""

from dataclasses import dataclass, field

from centre_agent.store.archive import Added
from protocol.errors import FormatError
from protocol.streams import StreamId


class UnknownFormatError(FormatError):
    """The content is of no kind that this reader knows."""


@dataclass(frozen=True)
class Imported:
    summary: str
    problems: list[str] = field(default_factory=list)  # the parts that were skipped
    added: Added = Added()  # noqa: RUF009  (immutable)
    streams: frozenset[StreamId] = frozenset()
    is_news: bool = True
    remarks: list[str] = field(default_factory=list)  # for people, after the summary
    details: list[str] = field(default_factory=list)  # for people, each on a line of its own
