"""What a change to the catalogue is. Each kind says what it would add; the writer does the rest."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from sqlalchemy.orm import Session

from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick
from centre_agent.home import Home
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.catalogue.origins import Method
from centre_agent.store.inventory.names import Names
from protocol.spans import Span

if TYPE_CHECKING:
    from centre_agent.events.relocation import Relocator

Subject = int | Hypocentre  # an event's id, or a report whose event the writer is to find


@dataclass(frozen=True)
class Addition:
    """The records that a change gives one event, and what it asks for besides."""

    origin: Hypocentre | None = None
    method: Method = Method.REPORT
    picks: Sequence[Pick] = ()
    are_picks_own: bool = False  # our picker's, all that it has of the event
    tensor: dict[str, Any] | None = None
    verdict: str = ""
    keeps: bool = False  # an acceptance is of the accepted solution, and not of the news
    event_type: str = ""
    is_repeat: bool = False  # its origin was known, but for a later date of issue
    relocates: bool = False  # from all the picks that then count
    wants_waveforms: bool = False  # from the archive, around the picks
    counts: Mapping[str, int] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any((self.origin, self.picks, self.tensor, self.verdict, self.event_type))


class ChangeContext:
    """What a change may need of its centre. The locator is loaded only for one that locates."""

    def __init__(self, home: Home, relocator: "Relocator | None" = None) -> None:
        self.home = home
        if relocator:
            self.relocator, self.names = relocator, relocator.names

    @cached_property
    def names(self) -> Names:
        with Session(self.home.engine) as session:
            return Names(session)

    @cached_property
    def relocator(self) -> "Relocator":
        from centre_agent.events.relocation import Relocator

        return Relocator(self.home)


@dataclass(frozen=True, kw_only=True)
class Change(ABC):
    """Its methods only read. Raising from `addition` refuses the change."""

    kind: ClassVar[str]
    source: str = ""  # a file's name, or a command's
    author: str = ""  # by default, the centre itself

    @abstractmethod
    def subjects(self, context: ChangeContext) -> Sequence[Subject]:
        """What it is about."""

    @abstractmethod
    def addition(
        self, session: Session, context: ChangeContext, subject: Subject, event: int | None
    ) -> Addition:
        """What it has that is new for one subject. To begin an event, that must be an origin."""

    def label(self, session: Session) -> str:
        """What the list of changes says that it came from."""
        return self.source

    def omissions(
        self, session: Session, events: Collection[int]
    ) -> Iterable[tuple[int, Addition]]:
        """What follows for other events from its being about these and no more."""
        return ()

    @property
    def names_each_once(self) -> bool:
        """Whether its reports are of different events, however close they are."""
        return False

    @property
    def searched(self) -> Span | None:
        """If its reports are all that we detect with a first P in some span, that span."""
        return None


@dataclass(frozen=True)
class Relocation(Change):
    """Locates events again, in the model of the writer's relocator."""

    kind = "location"
    events: Sequence[int]

    def subjects(self, context: ChangeContext) -> Sequence[Subject]:
        return self.events

    def addition(
        self, session: Session, context: ChangeContext, subject: Subject, event: int | None
    ) -> Addition:
        return Addition(relocates=True)


@dataclass(frozen=True)
class Undo:
    """Takes back the change with that number, and no other."""

    number: int
    author: str = ""


@dataclass
class Outcome:
    numbers: list[int] = field(default_factory=list)  # none, if nothing was new
    events: dict[int, EventSummary] = field(default_factory=dict)  # its subjects, as they now are
    counts: Counter[str] = field(default_factory=Counter)
    unlocated: dict[int, str] = field(default_factory=dict)  # events, with the reason
