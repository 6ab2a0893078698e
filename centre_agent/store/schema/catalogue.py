"""The catalogue's tables. Only `store.catalogue` may name them.

Origins, magnitudes, picks, tensors and decisions are records: each names the change that brought
it, and stays until that is undone. Those from before changes were numbered name none. Columns that
are marked as derived follow from an event's records alone, and are set by `writing.settle`.
"""

from enum import StrEnum
from typing import Annotated, Any

from sqlalchemy import JSON, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from centre_agent.store.schema.base import Base, Id

_EventId = Annotated[int, mapped_column(ForeignKey("event.id"), index=True)]
_MergeId = Annotated[int | None, mapped_column(ForeignKey("merge.id"), index=True)]
_Text = Annotated[str, mapped_column(default="")]
_Flag = Annotated[bool, mapped_column(default=False)]


class Event(Base):
    __tablename__ = "event"

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)


class Merge(Base):
    """A numbered change to the catalogue. Its row stays when it is undone."""

    __tablename__ = "merge"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[Id]
    time: Mapped[int]
    source: Mapped[str]
    kind: Mapped[_Text]  # empty for the oldest, which did not own the solutions that they led to
    author: Mapped[_Text]
    undone: Mapped[int | None]  # when
    undone_by: Mapped[_Text]


class Revision(Base):
    """One step in an event's history: a change to it, or the undoing of one."""

    __tablename__ = "revision"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[Id]  # never given twice, since an event may go and another come under its name
    event_id: Mapped[_EventId]
    merge_id: Mapped[int] = mapped_column(ForeignKey(Merge.id), index=True)
    is_undo: Mapped[bool]
    author: Mapped[str]
    time: Mapped[int]
    differences: Mapped[list[Any]] = mapped_column(JSON)  # rows of history.Difference


class Method(StrEnum):
    """How an origin came about."""

    REPORT = ""  # somebody else's
    DETECTION = "detection"
    LOCATION = "location"  # from the picks that counted at the time
    TENSOR = "tensor"
    COPY = "copy"  # of another, by which the oldest verdicts were kept


class Origin(Base):
    """One report of an event. The columns are those of a Hypocentre."""

    __tablename__ = "origin"
    # It has all that a search looks at, so none has to read the table.
    __table_args__ = (
        Index(
            *("ix_origin_listed", "time", "preferred", "withdrawn", "latitude", "longitude"),
            *("depth", "magnitude", "reviewed", "verdict", "has_news", "region"),
        ),
    )

    id: Mapped[Id]
    event_id: Mapped[_EventId]
    merge_id: Mapped[_MergeId]
    is_own: Mapped[bool]
    method: Mapped[_Text]
    onset: Mapped[int | None] = mapped_column(index=True)  # its first P
    time: Mapped[int] = mapped_column(index=True)
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    depth: Mapped[float | None]
    author: Mapped[str]
    reference: Mapped[str] = mapped_column(index=True)
    issued: Mapped[int | None]
    reviewed: Mapped[bool]
    read_by: Mapped[_Text]
    is_withdrawal: Mapped[_Flag]  # its author takes the event back
    reported_type: Mapped[_Text]
    stations: Mapped[int | None]
    p_readings: Mapped[int | None]
    s_readings: Mapped[int | None]
    rms: Mapped[float | None]
    gap: Mapped[float | None]
    axes: Mapped[list[float]] = mapped_column(JSON)  # azimuth and plunge of P, then of T; or none
    locality: Mapped[str]
    region: Mapped[str]
    mechanism_uncertainty: Mapped[float | None]
    mechanism_grade: Mapped[str]
    covariance: Mapped[list[float]] = mapped_column(JSON)
    evidence: Mapped[float | None]
    least_magnitude: Mapped[float | None]
    arrivals: Mapped[list[Any]] = mapped_column(JSON, deferred=True)
    is_outdated: Mapped[_Flag]  # what it rests on has been undone

    # Derived. The preferred origin has its event's values here, and any other its own.
    preferred: Mapped[bool]
    superseded: Mapped[_Flag]  # by a later one of its kind, and so not shown
    withdrawn: Mapped[bool]
    event_type: Mapped[_Text]
    magnitude: Mapped[float | None]
    magnitude_type: Mapped[str]
    magnitude_author: Mapped[_Text]
    verdict: Mapped[_Text]
    verdict_author: Mapped[_Text]
    verdict_time: Mapped[int | None]
    has_news: Mapped[_Flag]


class MagnitudeRow(Base):
    """It comes and goes with the origin that it was found for."""

    __tablename__ = "magnitude"

    id: Mapped[Id]
    event_id: Mapped[_EventId]
    origin_id: Mapped[int] = mapped_column(ForeignKey(Origin.id, ondelete="CASCADE"), index=True)
    is_main: Mapped[bool]  # the one that its origin's author prefers
    value: Mapped[float]
    type: Mapped[str]
    author: Mapped[str]


class PickRow(Base):
    """The columns are those of a Pick."""

    __tablename__ = "reading"

    id: Mapped[Id]
    event_id: Mapped[_EventId]
    merge_id: Mapped[_MergeId]
    is_own: Mapped[_Flag]  # our picker's. Each change that brings any brings all that it has.
    station: Mapped[str] = mapped_column(index=True)
    phase: Mapped[str]
    time: Mapped[int]
    uncertainty: Mapped[float | None]
    polarity: Mapped[int]
    onset: Mapped[str]
    channel: Mapped[str]
    is_usable: Mapped[bool]
    amplitude: Mapped[float | None]
    score: Mapped[float | None]
    azimuth: Mapped[float | None]
    takeoff: Mapped[float | None]
    note: Mapped[str]
    author: Mapped[str]
    rank: Mapped[int]
    superseded: Mapped[_Flag]  # derived: our picker has read the event again


class TensorRow(Base):
    __tablename__ = "tensor"

    id: Mapped[Id]
    event_id: Mapped[_EventId]
    merge_id: Mapped[_MergeId]
    author: Mapped[str]
    record: Mapped[dict[str, Any]]


class MomentTensor(Base):
    """Derived: each event's latest TensorRow."""

    __tablename__ = "moment_tensor"

    event_id: Mapped[int] = mapped_column(
        ForeignKey(Event.id, ondelete="CASCADE"), primary_key=True
    )
    mw: Mapped[float]
    record: Mapped[dict[str, Any]]


class Decision(Base):
    """An operator's verdict on an event, or its type, or both. Of each, the latest counts."""

    __tablename__ = "decision"

    id: Mapped[Id]
    event_id: Mapped[_EventId]
    merge_id: Mapped[_MergeId]
    verdict: Mapped[str]
    event_type: Mapped[str]
    # What an acceptance holds in place. No undo removes these rows while it stands.
    origin_id: Mapped[int | None] = mapped_column(ForeignKey(Origin.id), index=True)
    magnitude_id: Mapped[int | None] = mapped_column(ForeignKey(MagnitudeRow.id), index=True)
    reported_type: Mapped[_Text]
    picks: Mapped[list[Any]] = mapped_column(JSON, default=list)  # their stations, phases and times
    is_outdated: Mapped[_Flag]  # what they rest on has since been undone
    after: Mapped[int]  # the number of the latest change that it takes into account
    author: Mapped[str]
    time: Mapped[int | None]
