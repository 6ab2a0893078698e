from pathlib import Path

import pytest

from centre_agent.dialup.call import lines_to
from centre_agent.store.schema import Dialup
from protocol.errors import UsageError
from tests.centre_support import open_home

ENTRY = Dialup(station="XX.A", number="1", options={})


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def home_with(*ports):
    tables = "".join(f'[[modem]]\nport = "{port}"\nbaud = 300\n' for port in ports)
    return open_home(Path("home"), tables, sites={})


def test_a_relative_port_starts_from_the_home(tmp_path):
    with home_with("modem", "/dev/ttyS9", "loop://") as home:
        ports = [line.port for line in lines_to(home, ENTRY)]
    assert ports == [str(tmp_path / "home/modem"), "/dev/ttyS9", "loop://"]


def test_a_port_that_is_only_in_the_current_folder_is_still_found(tmp_path):
    Path("modem").touch()
    with home_with("modem") as home:
        assert [line.port for line in lines_to(home, ENTRY)] == [str(tmp_path / "modem")]


def test_a_port_on_the_command_line_gets_its_modems_settings():
    with home_with("modem") as home:
        assert [line.baud for line in lines_to(home, ENTRY, "home/modem")] == [300]


def test_one_port_by_two_names_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"two \[\[modem"):
        home_with("modem", tmp_path / "home/modem")
