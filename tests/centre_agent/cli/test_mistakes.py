"""What an operator is told after a slip of the hand."""

import pytest

from centre_agent.cli import main
from tests.centre_support import open_home

WINDOW = "--start 2026-01-01 --end 2026-01-02"


@pytest.fixture
def centre(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("protocol.host.cli.log_to_stderr", lambda verbose: None)

    def centre(line):
        capsys.readouterr()
        return main(["-C", str(home.path), *line.split()]), *capsys.readouterr()

    with open_home(tmp_path) as home:
        yield centre


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("status -C net", "-C: the options in seisdial-centre --help go before the command"),
        ("station list -v", "go before the command"),
        ("status --jsno", "--jsno; see seisdial-centre status --help"),
        ("station list --all", "--all; see seisdial-centre station list --help"),
        ("queue --kind mails", "invalid choice: 'mails'"),
        ("queue --station XX.NAER", "XX.NAER is unknown"),
        ("calls XX.NAER", "XX.NAER is unknown"),
        (f"queue add XX.NEAR {WINDOW} --priority 500", "from 0 to 100"),
    ],
)
def test_a_slip_is_named(centre, line, told):
    status, out, err = centre(line)
    assert (status, out, told in err, len(err) < 250) == (2, "", True, True), err


@pytest.mark.parametrize("command", ["events", "triggers", "calls XX.NEAR", "queue"])
def test_listings_take_the_same_option_for_json(centre, command):
    assert centre(f"{command} --json") == (0, "[]\n", "")


def test_an_action_says_what_it_does(centre, capsys):
    with pytest.raises(SystemExit):
        centre("station remove --help")
    assert "its samples stay" in capsys.readouterr().out


@pytest.mark.parametrize(("python", "is_hidden"), [("/var/tmp/v/python", True), ("/v/py", False)])
def test_the_unit_warns_of_what_it_cannot_see(centre, monkeypatch, python, is_hidden):
    monkeypatch.setattr("sys.executable", python)
    status, out, err = centre("unit")
    assert (status, python in out, python in err) == (0, True, is_hidden)
