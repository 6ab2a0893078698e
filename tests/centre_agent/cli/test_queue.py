import json

import pytest

from centre_agent.cli import main
from centre_agent.dialup import turns
from tests.centre_support import open_home


@pytest.fixture
def queue(tmp_path, capsys):
    """With a window in each of the states that are open."""

    def queue(*args):
        capsys.readouterr()
        assert main(["-C", str(home.path), "queue", *args]) == 0
        return capsys.readouterr().out

    with open_home(tmp_path) as home:
        for station, year in (("XX.NEAR", 2020), ("XX.FAR", 2020), ("XX.OCEAN", 2099)):
            queue("add", station, "--start", f"{year}-01-01", "--end", f"{year}-01-02")
        assert turns.claim(home, "XX.NEAR")
        yield queue


@pytest.mark.parametrize(
    ("state", "station"), [("running", "XX.NEAR"), ("due", "XX.FAR"), ("waiting", "XX.OCEAN")]
)
def test_cancelling_by_state_takes_the_jobs_that_are_listed_in_it(queue, state, station):
    def stations(state):
        return [job["station"] for job in json.loads(queue("--json", "--state", state))]

    assert stations(state) == [station]
    queue("cancel", "--state", state)
    assert (stations(state), stations("cancelled")) == ([], [station])
