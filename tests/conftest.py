import pytest
from hypothesis import HealthCheck, settings

from tests.postgres import Postgres

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """The line of centre.toml that names an empty database, of either kind."""
    if request.param == "sqlite":
        return ""
    return f'database = "{request.getfixturevalue("postgres").new_database()}"\n'
