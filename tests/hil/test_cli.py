import signal
import socket
import subprocess
from contextlib import contextmanager
from dataclasses import fields

import pytest
import serial

from hil.cli import main
from hil.line import LineSettings
from tests.support import command, run


@contextmanager
def running(ports, *args):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command("hil", *args), text=True, **pipes) as process:
        try:
            yield process, dict(process.stdout.readline().split() for _ in range(ports))
        finally:
            process.kill()


def stop(process):
    process.send_signal(signal.SIGINT)
    log = process.communicate(timeout=10)[1]
    assert process.returncode == 0
    return log


def test_the_example_rig_runs_logs_its_calls_and_cleans_up(tmp_path):
    file = tmp_path / "rig.toml"
    file.write_text(run("hil", "rig", "--example").stdout)
    with running(5, "rig", file) as (process, urls):
        assert list(urls) == ["centre", "hilltop", "island", "radio.a", "radio.b"]
        assert urls["island"] == str(tmp_path / "island.tty")
        with serial.Serial(urls["island"], timeout=10) as island:
            island.write(b"ATV0\r")
            assert island.read_until(b"\r0\r") == b"ATV0\r0\r"
            process.send_signal(signal.SIGUSR1)
            assert any("island: power cycled" in line for line in process.stderr)
            island.write(b"ATD5550198\r")
            assert island.read_until(b"BUSY").endswith(b"BUSY")
        assert "to 5550198: busy" in stop(process)
    assert list(tmp_path.iterdir()) == [file]


def test_line():
    with running(2, "line", "pty", "socket", "--seven-bit", "--baud", 19200) as (process, urls):
        a, b = (serial.serial_for_url(urls[name], timeout=10) for name in ("line.a", "line.b"))
        with a, b:
            b.write(b"\xe8i")
            assert a.read(2) == b"hi"
        assert "2 bytes carried" in stop(process)


def test_line_offers_every_setting():
    usage = run("hil", "line", "--help").stdout
    assert [f.name for f in fields(LineSettings) if f.name.replace("_", "-") not in usage] == []


@pytest.fixture
def refusal(capsys, monkeypatch):
    """Runs the command in this process, expects a usage error, and returns its one line."""
    monkeypatch.setattr("hil.cli.rig.on_termination", lambda stop: None)
    monkeypatch.setattr("protocol.host.cli.log_to_stderr", lambda verbose: None)

    def refuse(*args):
        assert main(list(map(str, args))) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        return err

    return refuse


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the rig is empty"),
        ("[modem.a]", "modem.a.number is missing"),
        ("[modem.a]\nnumber = 'home'", "not a telephone number"),
        ("[modem.a]\nnumber = '1'\nprofile = 'X9'", "modem.a.profile: X goes up to 4"),
        ("modem.a.number = '1-2'\nmodem.b.number = '12'", "2 modems have the number 12"),
        ("[cable.c.line]\nbuad = 300", "did you mean baud?"),
        ("[cable.c.line]\nloss_rate = 5", "cable.c.line.loss_rate: must be from 0 to 1"),
        ("[cable.c]\na = 'com1'", "cable.c.a: 'com1' is not a port"),
        ("[cable.c]\na = 'socket:70000'", "not a TCP port on loopback"),
        ("[cable.c]\na = 'pty:x'\nb = 'pty:x'", "2 ports have the path x"),
        ("[cable.c]\na = 'pty:no/such/folder'", "cannot make the link"),
        ("[cable.c]\na = 'device:absent'", "absent: No such file"),
        ("[cable.c]\na = 'device:rig.toml'", "not a serial port"),
    ],
)
def test_mistakes_in_a_rig_file(tmp_path, refusal, text, message):
    (tmp_path / "rig.toml").write_text(text)
    assert message in refusal("rig", tmp_path / "rig.toml")


def test_mistakes_on_the_command_line(refusal):
    assert "--example" in refusal("rig")
    assert "--bit-error-rate: must be from 0 to 1" in refusal("line", "--bit-error-rate", "2")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal("line", f"rfc2217:{taken.getsockname()[1]}")
