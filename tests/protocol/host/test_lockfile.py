import os
import subprocess
from pathlib import Path

import pytest

from hil.agents import wait_until
from protocol.errors import PortTakenError
from protocol.host import lockfile
from protocol.host.port import Port
from tests.support import system_program


@pytest.fixture
def device():
    master, slave = os.openpty()
    yield Path(os.ttyname(slave))
    os.close(master)
    os.close(slave)


def test_a_lock_is_written_heeded_through_a_link_and_cleared_when_stale(
    device, tmp_path, monkeypatch
):
    monkeypatch.setattr(lockfile, "FOLDER", tmp_path)
    lock, link = tmp_path / f"LCK..{device.name}", tmp_path / "modem"
    link.symlink_to(device)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        lock.write_text(f"{other.pid:10}\n")
        with pytest.raises(PortTakenError):
            Port(str(link), 9600)
    with Port(str(link), 9600):
        with pytest.raises(PortTakenError):
            Port(str(device), 9600)
        assert lock.read_text() == f"{os.getpid():10}\n"
    assert list(tmp_path.iterdir()) == [link]


def test_c_kermit_and_we_heed_each_other(device):
    kermit = [system_program("kermit", "ckermit"), "-Y", "-C"]
    opening = f"set carrier-watch off, set line {device}, if fail exit 3"
    with Port(str(device), 9600):
        assert subprocess.run([*kermit, f"{opening}, exit 0"], capture_output=True).returncode == 3
    with subprocess.Popen([*kermit, f"{opening}, sleep 60"], stdout=subprocess.DEVNULL) as other:
        try:
            wait_until((lockfile.FOLDER / f"LCK..{device.name}").exists, "Kermit's lock", 10)
            with pytest.raises(PortTakenError):
                Port(str(device), 9600)
        finally:
            other.kill()
