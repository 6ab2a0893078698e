import pytest

from centre_agent.home import Home


@pytest.fixture
def home(tmp_path, database):
    (tmp_path / "centre").mkdir()
    (tmp_path / "centre/centre.toml").write_text(database)
    with Home(tmp_path / "centre") as home:
        yield home
