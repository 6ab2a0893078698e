"""Sites by time, a precedence for each channel epoch, and the log of changes to the inventory.

Also the lower bound of a clipped earthquake's magnitude.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_ALWAYS = 250 * 365 * 86_400 * 10**9
_HEADER, _TABLE, _METADATA = range(3)


def upgrade() -> None:
    op.add_column("origin", sa.Column("least_magnitude", sa.Double))
    with op.batch_alter_table("epoch") as epoch:
        epoch.add_column(
            sa.Column("precedence", sa.BigInteger, nullable=False, server_default=str(_TABLE))
        )
        epoch.add_column(
            sa.Column("is_flat", sa.Boolean, nullable=False, server_default=sa.false())
        )
        epoch.drop_constraint("pk_epoch", type_="primary")
        epoch.create_primary_key("pk_epoch", ["stream", "start", "precedence"])
    # Only StationXML gave both a place and a depth. A header gave no place, and had two dates.
    op.execute(
        f"UPDATE epoch SET precedence = {_METADATA} "
        "WHERE response_in IS NOT NULL OR (latitude IS NOT NULL AND depth IS NOT NULL)"
    )
    op.execute(
        f"UPDATE epoch SET precedence = {_HEADER} WHERE response_in IS NULL AND latitude IS NULL "
        f"AND CAST(sensor AS TEXT) = '{{}}' AND start > {-_ALWAYS} AND \"end\" < {_ALWAYS}"
    )
    op.create_table(
        "site_epoch",
        sa.Column("station", sa.String),
        sa.Column("start", sa.BigInteger),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("latitude", sa.Double, nullable=False),
        sa.Column("longitude", sa.Double, nullable=False),
        sa.Column("elevation", sa.Double),
        sa.Column("name", sa.String, nullable=False),
        sa.PrimaryKeyConstraint("station", "start", name="pk_site_epoch"),
    )
    op.create_table(
        "inventory_change",
        sa.Column("id", _ID),
        sa.Column("time", sa.BigInteger, nullable=False),
        *(sa.Column(name, sa.String, nullable=False) for name in ("source", "summary")),
        *(sa.Column(name, sa.JSON, nullable=False) for name in ("lines", "removed", "added")),
        sa.PrimaryKeyConstraint("id", name="pk_inventory_change"),
    )
