import pytest

from hil.logger import Console
from hil.realtime import Rig
from hil.settings import RigCable, RigLogger, RigSettings
from protocol.errors import UsageError
from tests.support import system_program


def test_the_prompts():
    console = Console(RigLogger("port", []), [])

    def reply(typed):
        console.receive(typed, 0)
        return console.transmit(0)

    assert reply(b"") == b"\r\nlogin: "
    assert reply(b"seismo\rwrong\r").endswith(b"Password: \r\nLogin incorrect\r\n\r\nlogin: ")
    assert reply(b"seismx\bo\rquake\r").endswith(b"Password: \r\nlogger> ")
    assert b"Commands:" in reply(b"ls\r")
    assert b"not a time" in reply(b"send noon night\r")
    assert b"No data" in reply(b"send 2026-01-01 2026-01-02\r")
    assert reply(b"logout\r").endswith(b"login: ")


def test_a_logger_needs_a_port_and_files(tmp_path):
    system_program("kermit", "ckermit")
    cable = {"radio": RigCable()}
    with pytest.raises(ValueError, match="no port radio; did you mean"):
        RigSettings(cable=cable, logger={"log": RigLogger("radio", [])})
    settings = RigSettings(cable=cable, logger={"log": RigLogger("radio.b", ["*.mseed"])})
    with pytest.raises(UsageError, match="no file matches"), Rig(settings, tmp_path):
        pass
