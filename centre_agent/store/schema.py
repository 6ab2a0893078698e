"""The tables. Times are nanoseconds; stations are `NET.STA` and streams `NET.STA.LOC.CHA`.

A change here needs a migration: see docs/archive.md.
"""

from typing import Annotated, Any

from sqlalchemy import JSON, BigInteger, Double, ForeignKey, Integer, MetaData, UniqueConstraint
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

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

    id: Mapped[Id]
    stream: Mapped[str]
    day: Mapped[int]  # since 1970-01-01
    stamp: Mapped[str]
    in_order: Mapped[bool] = mapped_column(index=True)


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
    half_period: Mapped[int]
    counts: Mapped[bool]  # integers, as a station records them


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
    response_in: Mapped[str | None] = mapped_column(ForeignKey(Document.sha256))


class Dialup(Base):
    """How to reach a station."""

    __tablename__ = "dialup"

    station: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[str | None]
    port: Mapped[str | None]
    direct: Mapped[bool] = mapped_column(default=False)
    baud: Mapped[int | None]
    options: Mapped[dict[str, Any]] = mapped_column(default=dict)


class Receipt(Base):
    """A span of a stream that a station has delivered."""

    __tablename__ = "receipt"

    id: Mapped[Id]
    stream: Mapped[str] = mapped_column(index=True)
    fold: Mapped[int]
    start: Mapped[int]
    end: Mapped[int]


class Call(Base):
    """One call to a station, however it ended."""

    __tablename__ = "call"

    id: Mapped[Id]
    station: Mapped[str] = mapped_column(index=True)
    started: Mapped[int]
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
    start: Mapped[int | None]
    end: Mapped[int | None]


class Order(Base):
    """A request that waits for a station which cannot be called, and then its answer."""

    __tablename__ = "station_order"

    id: Mapped[Id]
    station: Mapped[str] = mapped_column(index=True)
    expires: Mapped[int]
    request: Mapped[bytes]
    answer: Mapped[bytes | None]
    samples: Mapped[int] = mapped_column(default=0)
