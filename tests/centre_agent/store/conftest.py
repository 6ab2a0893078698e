import pytest

from centre_agent.home import Home, create_home


@pytest.fixture
def home(tmp_path):
    create_home(tmp_path / "centre")
    with Home(tmp_path / "centre") as home:
        yield home
