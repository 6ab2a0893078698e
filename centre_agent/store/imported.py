"""What became of one imported file."""

from dataclasses import dataclass, field, replace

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
    applied: frozenset[str] = frozenset()  # of the options that only some files have a use for

    def followed_by(self, other: "Imported") -> "Imported":
        """For a file with parts of two kinds."""
        return replace(
            self,
            problems=self.problems + other.problems,
            remarks=[*self.remarks, other.summary, *other.remarks],
            details=self.details + other.details,
            applied=self.applied | other.applied,
        )
