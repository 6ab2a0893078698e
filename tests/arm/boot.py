"""python -m tests.arm.boot IMAGE: provision a copy of the card, boot it, and fetch from it.

The board's journals are left beside IMAGE.
"""

import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import obspy

from hil.agents import Agent, wait_until
from hil.demo.story import RECORDING
from station_agent.provision.partition import open_partition
from tests.arm.board import PATIENCE, powered

SETTINGS = """
station = "XX.ARM"
[line]
port = "/dev/ttyAMA0"
baud = 115200
direct = true
[[source]]
kind = "replay"
files = ["quake.mseed"]
speed = 0
"""
BOOT_PARTITION_END = 300 << 20
UNIT = "seisdial-station.service"
# What the agent's parts need of the sandbox, and what they must not have.
SANDBOX_PROBE = """
import ctypes, os, socket, subprocess
assert ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) >= 0
with socket.create_server(("127.0.0.1", 0)) as server:
    socket.create_connection(server.getsockname())
socket.socket(type=socket.SOCK_DGRAM).bind(("127.0.0.1", 0))
subprocess.run("echo ran > probe", shell=True, check=True)
assert not os.statvfs("/sys").f_flag & os.ST_RDONLY
assert os.statvfs("/etc").f_flag & os.statvfs("/opt").f_flag & os.ST_RDONLY
assert os.getuid() and "CapBnd:\\t0000000000000000" in open("/proc/self/status").read()
"""
BEGAN = time.monotonic()


def step(text):
    print(f"{time.monotonic() - BEGAN:4.0f} s  {text}", flush=True)


def make_station(folder):
    station = Agent("station", folder / "station")
    station.run("init", "XX.ARM")
    (station.home / "station.toml").write_text(SETTINGS)
    quake = obspy.read(RECORDING)[0]
    quake.data = quake.data.astype(np.int32)
    quake.write(station.home / "quake.mseed", "MSEED")
    return station, quake


def check_system(board):
    assert board.shell("uname -m") == "aarch64"
    assert board.shell("ls /sys/class/net") == "lo"
    board.shell("! command -v python3 && ! command -v pip && ! command -v gcc")
    assert board.shell("systemctl is-system-running --wait") == "running"
    # By now Debian has written cmdline.txt anew.
    board.shell("! grep ttyAMA /proc/consoles /boot/firmware/cmdline.txt")
    board.shell("! systemctl start serial-getty@ttyAMA0")
    board.shell("udevadm info /dev/ttyAMA0 | grep ID_MM_PORT_IGNORE=1")
    assert board.shell("stat -c '%U %a' /var/lib/seisdial/station.key") == "seisdial 600"
    assert "commit=600" in board.shell("findmnt -no OPTIONS -T /var/lib/seisdial")
    assert "XX.ARM is running" in board.shell("seisdial-station status")
    assert board.shell(f"systemd-analyze verify {UNIT}") == ""
    step(board.shell(f"systemd-analyze security {UNIT}").splitlines()[-1])
    board.shell(f"""set -e
        cat >/run/probe.py <<'END'\n{SANDBOX_PROBE}END
        sed -e '/^Restart\\|^Watchdog/d; s/^Type=.*/Type=oneshot/' \\
            -e 's,-m station_agent.*,/run/probe.py,' \\
            /etc/systemd/system/{UNIT} >/run/systemd/system/probe.service
        systemctl start probe.service""")


def fetch(board, station, centre, quake):
    """Every stream in a new centre's archive, having checked the recorded one."""
    centre.run("init")
    key = station.home / "station.key"
    line = ["--port", board.port, "--direct", "--baud", 115200]
    centre.run("station", "add", "XX.ARM", "--key-file", key, *line)
    centre.run("fetch", "XX.ARM", "--start", "2009-09-04", "--end", "2009-09-05")
    archive = obspy.read(centre.home / "archive/2009/XX/ARM/*/*")
    (fetched,) = archive.select(channel="HHZ")
    assert fetched.stats.starttime == quake.stats.starttime
    assert np.array_equal(fetched.data, quake.data)
    return archive


def main(stock, folder):
    card, boots = folder / "card.img", count(1)
    subprocess.run(["cp", "--sparse=always", stock, card], check=True)
    station, quake = make_station(folder)
    key = (station.home / "station.key").read_bytes().strip()
    provision = ["provision", card, "--yes", "--include=quake.mseed", "--wheels", folder / "wheels"]

    @contextmanager
    def boot(text):
        step(text)
        with powered(card, folder, stock.with_suffix(f".boot{next(boots)}.log")) as board:
            yield board

    def key_is_exposed():
        with card.open("rb") as file:
            return key in file.read(BOOT_PARTITION_END)

    def install(text):
        assert key_is_exposed()
        with boot(text) as board:
            board.wait_for_reboot()
        log = open_partition(card).read("seisdial/install.log").decode()
        assert b"systemd.run" not in open_partition(card).read("cmdline.txt")
        assert not key_is_exposed()
        return log

    step("provisioning the card, twice")
    assert b"console=ttyAMA0" in open_partition(card).read("cmdline.txt")
    station.run(*provision)
    station.run(*provision)
    with boot("first boot, with the power cut while it installs") as board:
        board.wait_for("Trying the software")
    log = install("first boot again")
    assert log.endswith("Installed.\n"), log

    with boot("booting as a station") as board:
        board.wait_for("the replay has ended")
        check_system(board)
        archive = fetch(board, station, Agent("centre", folder / "centre"), quake)
        step(f"fetched {len(quake)} samples bit for bit, and {len(archive) - 1} slower streams")
        assert board.shell(f"systemctl show --value -p NRestarts {UNIT}") == "0"

        step("hanging the agent, for the watchdog")
        board.shell(f"systemctl kill --kill-who=main --signal=STOP {UNIT}")
        board.wait_for(f"{UNIT}: Watchdog timeout")
        state = f"systemctl show -p NRestarts -p SubState {UNIT} | sort | xargs"
        wait_until(lambda: board.shell(state) == "NRestarts=1 SubState=running", UNIT, PATIENCE)

        # From here on the system has a Python of its own, as Raspberry Pi OS does.
        board.shell(
            "cp -a /opt/seisdial/current/runtime/* /usr && cd /usr/bin && ln python3.* python3"
        )
        board.shell("sync")

    # With no source now, whatever is fetched has outlived a power cut and an update.
    (station.home / "station.toml").write_text(SETTINGS.partition("[[source]]")[0])
    station.run(*provision)
    log = install("power cut; provisioned again, with other settings")
    assert log.endswith("Installed.\n"), log
    assert "Unpacking Python" not in log

    station.run(*provision)
    open_partition(card).write("seisdial/home/station.toml", b"damaged")
    log = install("provisioned again, with a damaged file")
    assert "NOT INSTALLED" in log, log

    with boot("booting as a station") as board:
        board.wait_for("Started seisdial-station")
        board.shell("! grep source /var/lib/seisdial/station.toml")
        fetch(board, station, Agent("centre", folder / "second"), quake)
    step("fetched the same samples bit for bit: passed")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
