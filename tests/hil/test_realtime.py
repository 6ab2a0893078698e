"""The ports, against pyserial and C-Kermit."""

import os
import select
import socket
import subprocess
import termios
import time
from contextlib import suppress
from random import Random

import pytest
import serial

from hil.exchange import Ending
from hil.line import LineSettings
from hil.realtime import Rig
from hil.settings import RigCable, RigModem, RigSettings
from protocol.errors import UsageError
from tests.support import system_program

# pyserial's RFC 2217 client calls Thread.setDaemon.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")

FAST = LineSettings(baud=1_000_000)
DATA = Random(2).randbytes(12_000)


def cable(a="pty", b="pty", line=FAST):
    return Rig(RigSettings(cable={"c": RigCable(a, b, line)}))


def modems(port, line=FAST, **options):
    common = {"port": port, "training": 0.2, **options}
    near = RigModem(number="100", profile="S10=1", **common)
    far = RigModem(number="200", line=line, profile="S0=1S10=1", **common)
    return Rig(RigSettings(modem={"near": near, "far": far}))


def port(rig, name):
    return serial.serial_for_url(rig.urls[name], timeout=10)


def eventually(condition):
    end = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def expect(port, text):
    assert port.read_until(text).endswith(text)


def dial(near, far):
    far.write(b"AT\r")
    expect(far, b"OK\r\n")
    near.write(b"ATDT200\r")
    for end in (near, far):
        expect(end, b"CONNECT 1000000\r\n")


@pytest.mark.parametrize("kind", ["pty", "rfc2217", "socket"])
def test_calls_carry_every_byte_and_end_when_the_port_is_closed(kind):
    with modems(kind) as rig, port(rig, "far") as far:
        for _ in range(2):
            with port(rig, "near") as near:
                dial(near, far)
                for sender, receiver in ((near, far), (far, near)):
                    sender.write(DATA)
                    assert receiver.read(len(DATA)) == DATA
            expect(far, b"NO CARRIER\r\n")
        summary = [(call.reason, call.counters.carried) for call in rig.calls]
    assert summary == [(Ending.CALLER_HUNG_UP, 2 * len(DATA))] * 2


def test_rfc2217_carries_dcd_and_dtr_overtakes_waiting_data():
    with modems("rfc2217") as rig, port(rig, "near") as near, port(rig, "far") as far:
        assert not near.cd
        dial(near, far)
        eventually(lambda: near.cd and far.cd)
        near.write(bytes(60_000))
        near.dtr = False
        eventually(lambda: not near.cd and not far.cd)
        assert rig.calls[0].counters.carried < 60_000


def test_speed_zero_stands_for_dtr_on_a_pty():
    with modems("pty") as rig, port(rig, "near") as near, port(rig, "far") as far:
        dial(near, far)
        attributes = termios.tcgetattr(near.fd)
        attributes[4:6] = termios.B0, termios.B0
        termios.tcsetattr(near.fd, termios.TCSANOW, attributes)
        expect(far, b"NO CARRIER")


def test_a_three_wire_call_outlives_its_program():
    with modems("socket", control_lines=False) as rig, port(rig, "far") as far:
        with port(rig, "near") as near:
            dial(near, far)
        with port(rig, "near") as near:
            near.write(b"back")
            assert far.read(4) == b"back"


def test_bytes_come_no_faster_than_the_line():
    line = LineSettings(baud=9600, delay=0.1)
    with cable(line=line) as rig, port(rig, "c.a") as a, port(rig, "c.b") as b:
        start = time.monotonic()
        a.write(DATA[:192])
        assert b.read(192) == DATA[:192]
        assert time.monotonic() - start >= 0.3


def test_a_slow_line_holds_the_writer_back():
    with cable(line=LineSettings(baud=300)) as rig, port(rig, "c.a") as a:
        accepted = 0
        while accepted < 1e6 and select.select([], [a], [], 0.2)[1]:
            with suppress(BlockingIOError):
                accepted += os.write(a.fd, bytes(256))
    assert 4096 <= accepted < 100_000


@pytest.mark.parametrize("kind", ["pty", "rfc2217", "socket"])
def test_what_was_written_before_closing_still_arrives(kind):
    with cable(a=kind, line=LineSettings(baud=230_400)) as rig, port(rig, "c.b") as b:
        with port(rig, "c.a") as a:
            a.write(DATA)
        assert b.read(len(DATA)) == DATA


def test_a_second_or_garbled_client_harms_nobody():
    with cable("rfc2217", "socket") as rig, port(rig, "c.b") as b:
        for name, request in (("c.b", b""), ("c.a", b"\xff\xfa\x2c\x01\xff\xf0")):
            address = ("127.0.0.1", int(rig.urls[name].rpartition(":")[2]))
            with socket.create_connection(address, timeout=10) as client:
                client.sendall(request)
                while client.recv(100):
                    pass
        with port(rig, "c.a") as a:
            a.write(b"fine")
            assert b.read(4) == b"fine"


def test_a_link_replaces_a_stale_one_but_never_a_file(tmp_path):
    link, precious = tmp_path / "tty", tmp_path / "notes"
    with cable(f"pty:{link}") as rig:
        target = link.readlink()
        assert rig.urls["c.a"] == str(link)
    link.symlink_to(target)
    precious.write_text("keep")
    with pytest.raises(UsageError, match="File exists"), cable(f"pty:{link}", f"pty:{precious}"):
        pass
    assert precious.read_text() == "keep"
    assert not link.is_symlink()


def test_a_device_may_go_and_come_back(tmp_path, caplog):
    link = tmp_path / "ttyUSB0"
    settings = RigSettings(modem={"m": RigModem(number="1", port=f"device:{link}@19200")})

    def converse(equipment):
        with port(equipment, "c.b") as computer:
            computer.write(b"ATI\r")
            expect(computer, b"Seisdial emulated modem")

    first = cable(f"pty:{link}").__enter__()
    with caplog.at_level("INFO", "hil"), Rig(settings):
        converse(first)
        first.__exit__()
        eventually(lambda: "has gone" in caplog.text)
        with cable(f"pty:{link}") as second:
            eventually(lambda: "is back" in caplog.text)
            converse(second)


def kermit(script, folder):
    (folder / "script").write_text(script)
    arguments = [system_program("kermit", "ckermit"), "script", "-Y", "-B"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(arguments, cwd=folder, text=True, **pipes)


def test_c_kermit_answers_dials_and_moves_a_file_through_noise(tmp_path):
    setup = """
        set modem type generic-high-speed
        set line {}
        if failure exit 2
        set speed 115200
        set carrier-watch off
        set flow-control none
        set dial hangup off
        set dial display on
        set streaming off
        set receive packet-length 500
    """
    answer = "answer 30\n if failure exit 3\n receive\n if failure exit 4\n exit 0\n"
    call = """
        dial 100
        if not = \\v(dialstatus) 22 exit 3
        dial 200
        if failure exit 4
        send /binary data
        if failure exit 5
        exit 0
    """
    for name in ("near", "far"):
        (tmp_path / name).mkdir()
    (tmp_path / "near/data").write_bytes(DATA)
    with (
        modems("pty", LineSettings(baud=115_200, bit_error_rate=3e-5), ring_period=1) as rig,
        kermit(setup.format(rig.urls["far"]) + answer, tmp_path / "far") as far,
        kermit(setup.format(rig.urls["near"]) + call, tmp_path / "near") as near,
    ):
        try:
            for process in (near, far):
                output, _ = process.communicate(timeout=60)
                assert process.returncode == 0, output
        finally:
            near.kill()
            far.kill()
    assert (tmp_path / "far/data").read_bytes() == DATA
    assert rig.calls[0].reason is Ending.BUSY
    assert rig.calls[1].counters.flipped_bits > 0
