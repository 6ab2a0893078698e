"""The rig's PostgreSQL server, for a machine that may lack it."""

from hil import postgres
from protocol.errors import UsageError
from tests.support import missing


class Postgres(postgres.Postgres):
    def __init__(self):
        try:
            super().__init__()
        except UsageError as error:
            missing(str(error))
