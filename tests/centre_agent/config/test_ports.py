from pathlib import Path

import pytest

from centre_agent.dialup.call import lines_to
from centre_agent.dialup.manual import ManualCall
from centre_agent.store.schema import Dialup
from protocol.errors import RefusedError
from tests.centre_support import open_home


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open_home(Path("home"), 'modem = [{port = "modem", baud = 300}]') as home:
        yield home


def test_a_relative_port_starts_from_the_home(home, tmp_path):
    with pytest.raises(RefusedError, match=str(tmp_path / "home/modem")):
        ManualCall(home, "XX.NEAR").run([], 1, 0)
    assert [home.port(name) for name in ("/dev/ttyS9", "loop://")] == ["/dev/ttyS9", "loop://"]


@pytest.mark.parametrize("port", ["modem", "home/modem"])
def test_a_port_on_the_command_line_gets_its_modems_settings(home, port):
    (line,) = lines_to(home, Dialup(station="XX.A", number="1", options={}), port)
    assert (line.port, line.baud) == ("modem", 300)
