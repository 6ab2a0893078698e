"""The tables. Times are nanoseconds; stations are `NET.STA` and streams `NET.STA.LOC.CHA`.

A change here needs a migration: see docs/archive.md.
"""

from typing import Annotated, Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    UniqueConstraint,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from protocol.times import LIMIT, SECOND

# SQLite numbers rows by itself only in a column of type INTEGER, which there has 64 bits.
Id = Annotated[int, mapped_column(BigInteger().with_variant(Integer, "sqlite"), primary_key=True)]


class Base(DeclarativeBase):
    # Migrations can alter only the constraints that have names.
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map = {int: BigInteger, float: Double, dict[str, Any]: JSON}  # noqa: RUF012


class IndexedFile(Base):
    """A day file of the archive. Its extents hold for as long as the file matches `stamp`."""

    __tablename__ = "indexed_file"
    __table_args__ = (UniqueConstraint("stream", "day"),)
    PACKED = -1  # the `tail` of a file whose records are full, until the file next changes

    id: Mapped[Id]
    stream: Mapped[str]
    day: Mapped[int] = mapped_column(index=True)  # since 1970-01-01
    stamp: Mapped[str] = mapped_column(default="")
    tail: Mapped[int] = mapped_column(default=0)  # CRC-32 of its last 512 bytes
    in_order: Mapped[bool] = mapped_column(index=True, default=True)
    # Its extents summed up: rows of start, end and rate; and their first and last instant.
    spans: Mapped[list[list[float]]] = mapped_column(JSON, default=list)
    start: Mapped[int] = mapped_column(default=0)
    end: Mapped[int] = mapped_column(default=0)


class Extent(Base):
    """Adjacent records of a day file that continue each other in time."""

    __tablename__ = "extent"

    file_id: Mapped[int] = mapped_column(
        ForeignKey(IndexedFile.id, ondelete="CASCADE"), primary_key=True
    )
    offset: Mapped[int] = mapped_column(primary_key=True)
    length: Mapped[int]
    start: Mapped[int]
    end: Mapped[int]
    rate: Mapped[float]
    counts: Mapped[bool]  # integers, as a station records them

    @property
    def half_period(self) -> int:
        return int(SECOND / self.rate / 2)


class Site(Base):
    """Where a station stands now."""

    __tablename__ = "site"

    station: Mapped[str] = mapped_column(primary_key=True)
    latitude: Mapped[float]
    longitude: Mapped[float]
    elevation: Mapped[float | None]


class Document(Base):
    """An imported StationXML file, whole and compressed with zlib."""

    __tablename__ = "document"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[bytes] = mapped_column(deferred=True)


class Epoch(Base):
    """How a channel was set up from `start` to `end`."""

    __tablename__ = "epoch"

    stream: Mapped[str] = mapped_column(primary_key=True)
    start: Mapped[int] = mapped_column(primary_key=True)
    end: Mapped[int]
    station: Mapped[str] = mapped_column(index=True)
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    elevation: Mapped[float | None]
    depth: Mapped[float | None]
    azimuth: Mapped[float | None]
    dip: Mapped[float | None]
    rate: Mapped[float | None]
    sensor: Mapped[dict[str, Any]] = mapped_column(default=dict)  # from a channel table
    response_in: Mapped[str | None] = mapped_column(ForeignKey(Document.sha256))


class WinChannel(Base):
    """A WIN channel, and the SEED codes that it was given."""

    __tablename__ = "win_channel"

    id: Mapped[Id]
    scope: Mapped[str]  # the network code of the organisation that numbered it
    number: Mapped[int]
    name: Mapped[str]
    component: Mapped[str]
    line: Mapped[str]
    is_from_table: Mapped[bool]  # else we numbered it ourselves
    is_current: Mapped[bool]  # it is what the number means now
    station: Mapped[str]
    location: Mapped[str]
    channel: Mapped[str]
    is_fixed: Mapped[bool]  # its band letter does not follow the rate
    rate: Mapped[float | None]  # as last seen


class Dialup(Base):
    """How to reach a station."""

    __tablename__ = "dialup"

    station: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[str | None]
    port: Mapped[str | None] = mapped_column(index=True)
    direct: Mapped[bool] = mapped_column(default=False)
    baud: Mapped[int | None]
    is_logger: Mapped[bool] = mapped_column(default=False)  # another maker's
    is_live: Mapped[bool] = mapped_column(default=False)
    options: Mapped[dict[str, Any]] = mapped_column(default=dict)  # laid over the port's settings

    @property
    def is_streamed(self) -> bool:
        """Whether the centre keeps a call up to it."""
        return self.is_live and self.direct


class Receipt(Base):
    """A span of a stream that a station has delivered."""

    __tablename__ = "receipt"

    id: Mapped[Id]
    stream: Mapped[str] = mapped_column(index=True)
    fold: Mapped[int]
    start: Mapped[int]
    end: Mapped[int]


class Call(Base):
    """One call to a station, however it ended. It has a worker only while it is under way."""

    __tablename__ = "call"
    __table_args__ = (Index("ix_call_station", "station", "started"),)

    id: Mapped[Id]
    station: Mapped[str]
    port: Mapped[str] = mapped_column(default="")
    worker: Mapped[str | None] = mapped_column(index=True)
    started: Mapped[int] = mapped_column(index=True)
    connected: Mapped[int | None]
    seconds: Mapped[float]
    bytes_received: Mapped[int]
    samples: Mapped[int]
    outcome: Mapped[str]
    incoming: Mapped[bool] = mapped_column(default=False)
    clock_offset: Mapped[float | None]  # seconds that the station is ahead
    clock_uncertainty: Mapped[float | None]
    health: Mapped[dict[str, Any]] = mapped_column(default=dict)


class StationNotice(Base):
    """A station's own trigger, which has a window, or its alarm."""

    __tablename__ = "station_notice"

    station: Mapped[str] = mapped_column(primary_key=True)
    time: Mapped[int] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    text: Mapped[str]
    received: Mapped[int] = mapped_column(index=True)
    start: Mapped[int | None]
    end: Mapped[int | None]


class Event(Base):
    __tablename__ = "event"

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)


class Merge(Base):
    """An import that brought picks. What it added names it, so that it can be undone."""

    __tablename__ = "merge"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[Id]
    time: Mapped[int]
    source: Mapped[str]


class Origin(Base):
    """One report of an event. The columns are those of a Hypocentre."""

    __tablename__ = "origin"
    # It has all that a search looks at, so none has to read the table.
    __table_args__ = (
        Index(
            *("ix_origin_listed", "time", "preferred", "withdrawn", "latitude", "longitude"),
            *("depth", "magnitude", "reviewed", "region"),
        ),
    )

    id: Mapped[Id]
    event_id: Mapped[int] = mapped_column(ForeignKey(Event.id), index=True)
    merge_id: Mapped[int | None] = mapped_column(ForeignKey(Merge.id), index=True)
    is_own: Mapped[bool]  # we located it: an event has at most an automatic and a reviewed one
    onset: Mapped[int | None] = mapped_column(index=True)  # its first P
    preferred: Mapped[bool]
    time: Mapped[int] = mapped_column(index=True)
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    depth: Mapped[float | None]
    magnitude: Mapped[float | None]
    magnitude_type: Mapped[str]
    author: Mapped[str]
    reference: Mapped[str] = mapped_column(index=True)
    issued: Mapped[int | None]
    reviewed: Mapped[bool]
    withdrawn: Mapped[bool]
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
    arrivals: Mapped[list[Any]] = mapped_column(JSON, deferred=True)


class PickRow(Base):
    """The columns are those of a Pick. Without a merge, it is our picker's."""

    __tablename__ = "reading"

    id: Mapped[Id]
    event_id: Mapped[int] = mapped_column(ForeignKey(Event.id), index=True)
    merge_id: Mapped[int | None] = mapped_column(ForeignKey(Merge.id), index=True)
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


class MomentTensor(Base):
    __tablename__ = "moment_tensor"

    event_id: Mapped[int] = mapped_column(
        ForeignKey(Event.id, ondelete="CASCADE"), primary_key=True
    )
    mw: Mapped[float]
    record: Mapped[dict[str, Any]]


class TriggerRow(Base):
    """A trigger of the network, and the window that goes with it."""

    __tablename__ = "recording"
    __table_args__ = ({"sqlite_autoincrement": True},)  # other centres ask for those after an id

    id: Mapped[Id]
    source: Mapped[str]
    on: Mapped[int]
    off: Mapped[int]
    start: Mapped[int] = mapped_column(index=True)
    end: Mapped[int]
    zones: Mapped[list[str]] = mapped_column(JSON)
    stations: Mapped[list[str]] = mapped_column(JSON)


class Job(Base):
    """A piece of slow work. Its key keeps the same work from being posted twice."""

    __tablename__ = "job"
    __table_args__ = (
        UniqueConstraint("kind", "key"),
        Index("ix_job_state", "state", "kind", "due"),
        Index("ix_job_deadline", "station", "state", "deadline"),
        {"sqlite_autoincrement": True},  # operators quote ids, so none may come back
    )

    id: Mapped[Id]
    kind: Mapped[str]
    key: Mapped[str]
    state: Mapped[str]
    created: Mapped[int]
    due: Mapped[int]
    ended: Mapped[int | None] = mapped_column(index=True)
    worker: Mapped[str | None] = mapped_column(index=True)
    tries: Mapped[int] = mapped_column(default=0)
    note: Mapped[str] = mapped_column(default="")  # why it waits, or how it ended
    detail: Mapped[dict[str, Any]] = mapped_column(default=dict)
    event_id: Mapped[int | None] = mapped_column(ForeignKey(Event.id), index=True)
    # For the jobs that take a call.
    station: Mapped[str | None]
    start: Mapped[int] = mapped_column(default=0)
    end: Mapped[int] = mapped_column(default=0)
    channels: Mapped[str] = mapped_column(default="*")
    priority: Mapped[int] = mapped_column(default=0)
    deadline: Mapped[int] = mapped_column(default=LIMIT)  # when the station overwrites its start


Index("ix_job_station", Job.station, Job.state, Job.priority.desc(), Job.start)


class StationQueue(Base):
    """A station's place in line, which sums up its due jobs; and who has it on the line."""

    __tablename__ = "turn"
    __table_args__ = (Index("ix_turn_rank", "rank", "deadline", "since"),)

    station: Mapped[str] = mapped_column(primary_key=True)
    added: Mapped[int]
    worker: Mapped[str | None]
    not_before: Mapped[int] = mapped_column(default=0)
    note: Mapped[str] = mapped_column(default="")  # why not
    rank: Mapped[int | None]  # minus the highest priority; None if nothing is due
    deadline: Mapped[int] = mapped_column(default=LIMIT, index=True)
    since: Mapped[int] = mapped_column(default=LIMIT)
    holdings: Mapped[bytes | None]  # the station's last Holdings message
    surveyed: Mapped[int] = mapped_column(default=0)  # and when that came


class Worker(Base):
    """A process that may hold jobs and stations."""

    __tablename__ = "worker"

    name: Mapped[str] = mapped_column(primary_key=True)
    serves: Mapped[bool]  # it is a `run`
    seen: Mapped[int]
    troubles: Mapped[dict[str, Any]]  # each with its text, and since when
    counts: Mapped[dict[str, Any]] = mapped_column(default=dict)  # of its ports and routes


class Fact(Base):
    __tablename__ = "fact"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[Any] = mapped_column(JSON, nullable=False)
