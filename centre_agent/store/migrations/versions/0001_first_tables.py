"""The archive's index, the inventory and the dial-up tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    _archive_index()
    _inventory()
    _dialup()


def _archive_index() -> None:
    op.create_table(
        "indexed_file",
        sa.Column("id", _ID),
        sa.Column("stream", sa.String, nullable=False),
        sa.Column("day", sa.BigInteger, nullable=False),
        sa.Column("stamp", sa.String, nullable=False),
        sa.Column("in_order", sa.Boolean, nullable=False, index=True),
        sa.PrimaryKeyConstraint("id", name="pk_indexed_file"),
        sa.UniqueConstraint("stream", "day", name="uq_indexed_file_stream"),
    )
    file_id = sa.ForeignKey("indexed_file.id", name="fk_extent_file_id", ondelete="CASCADE")
    op.create_table(
        "extent",
        sa.Column("file_id", _ID, file_id),
        sa.Column("offset", sa.BigInteger),
        sa.Column("length", sa.BigInteger, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("half_period", sa.BigInteger, nullable=False),
        sa.Column("counts", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("file_id", "offset", name="pk_extent"),
    )


def _inventory() -> None:
    op.create_table(
        "site",
        sa.Column("station", sa.String),
        sa.Column("latitude", sa.Double, nullable=False),
        sa.Column("longitude", sa.Double, nullable=False),
        sa.Column("elevation", sa.Double),
        sa.PrimaryKeyConstraint("station", name="pk_site"),
    )
    op.create_table(
        "document",
        sa.Column("sha256", sa.String),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("sha256", name="pk_document"),
    )
    document = sa.ForeignKey("document.sha256", name="fk_epoch_response_in")
    op.create_table(
        "epoch",
        sa.Column("stream", sa.String),
        sa.Column("start", sa.BigInteger),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("station", sa.String, nullable=False, index=True),
        sa.Column("latitude", sa.Double),
        sa.Column("longitude", sa.Double),
        sa.Column("elevation", sa.Double),
        sa.Column("depth", sa.Double),
        sa.Column("azimuth", sa.Double),
        sa.Column("dip", sa.Double),
        sa.Column("response_in", sa.String, document),
        sa.PrimaryKeyConstraint("stream", "start", name="pk_epoch"),
    )


def _dialup() -> None:
    op.create_table(
        "dialup",
        sa.Column("station", sa.String),
        sa.Column("number", sa.String),
        sa.Column("port", sa.String),
        sa.Column("direct", sa.Boolean, nullable=False),
        sa.Column("baud", sa.BigInteger),
        sa.Column("options", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("station", name="pk_dialup"),
    )
    op.create_table(
        "receipt",
        sa.Column("id", _ID),
        sa.Column("stream", sa.String, nullable=False, index=True),
        sa.Column("fold", sa.BigInteger, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_receipt"),
    )
    op.create_table(
        "call",
        sa.Column("id", _ID),
        sa.Column("station", sa.String, nullable=False, index=True),
        sa.Column("started", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("bytes_received", sa.BigInteger, nullable=False),
        sa.Column("samples", sa.BigInteger, nullable=False),
        sa.Column("outcome", sa.String, nullable=False),
        sa.Column("incoming", sa.Boolean, nullable=False),
        sa.Column("clock_offset", sa.Double),
        sa.Column("clock_uncertainty", sa.Double),
        sa.Column("health", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_call"),
    )
    op.create_table(
        "station_notice",
        sa.Column("station", sa.String),
        sa.Column("time", sa.BigInteger),
        sa.Column("number", sa.BigInteger),
        sa.Column("text", sa.String, nullable=False),
        sa.Column("start", sa.BigInteger),
        sa.Column("end", sa.BigInteger),
        sa.PrimaryKeyConstraint("station", "time", "number", name="pk_station_notice"),
    )
    op.create_table(
        "station_order",
        sa.Column("id", _ID),
        sa.Column("station", sa.String, nullable=False, index=True),
        sa.Column("expires", sa.BigInteger, nullable=False),
        sa.Column("request", sa.LargeBinary, nullable=False),
        sa.Column("answer", sa.LargeBinary),
        sa.Column("samples", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_station_order"),
    )
