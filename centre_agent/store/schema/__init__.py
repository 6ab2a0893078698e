"""The tables, but for the catalogue's and the inventory's, which are beside this file.

Times are nanoseconds; stations are `NET.STA` and streams `NET.STA.LOC.CHA`.
A change here needs a migration: see docs/archive.md.
"""

from typing import Any

from sqlalchemy import JSON, ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from centre_agent.store.schema import catalogue as _catalogue
from centre_agent.store.schema.base import Base as Base
from centre_agent.store.schema.base import Id as Id
from centre_agent.store.schema.inventory import Document as Document
from centre_agent.store.schema.inventory import Epoch as Epoch
from centre_agent.store.schema.inventory import Site as Site
from protocol.times import LIMIT, SECOND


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
    event_id: Mapped[int | None] = mapped_column(ForeignKey(_catalogue.Event.id), index=True)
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
