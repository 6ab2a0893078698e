"""What goes onto the card. `make boot-test` tries it on a booted system."""

import json
import subprocess
import sys
from importlib.metadata import Distribution

from station_agent.provision.wheel import build_wheel
from tests.support import ROOT, system_program

UNIT = ROOT / "station_agent/provision/card/seisdial-station.service"
AARCH64 = 183  # in an ELF header


def test_pip_installs_our_wheel_for_arm64(tmp_path):
    system_program("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu")
    build_wheel(tmp_path)
    site = tmp_path / "site"
    install = "-m pip install --no-index --no-deps --no-compile --platform=linux_aarch64 --target"
    subprocess.run([sys.executable, *install.split(), site, *tmp_path.glob("*.whl")], check=True)
    library = (site / "native/_kernels.abi3.so").read_bytes()
    assert library[18] == AARCH64
    assert b"PyInit__kernels" in library
    assert (site / "station_agent/station.toml").exists()
    assert [path.name for path in (site / "bin").iterdir()] == ["seisdial-station"]
    assert "numpy" in str(Distribution.at(next(site.glob("*.dist-info"))).requires)


def test_systemd_finds_the_unit_sound_and_confined(tmp_path):
    analyze = system_program("systemd-analyze", "systemd")
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/seisdial/current/python", sys.executable))
    verdict = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verdict.returncode, verdict.stderr) == (0, "")
    report = subprocess.check_output(
        [analyze, "security", "--offline=true", "--threshold=35", "--json=short", unit]
    )
    held = {row["name"]: row["set"] for row in json.loads(report)}
    assert held["User=/DynamicUser="]
    assert held["ProtectSystem="]
    assert not any(
        held[f"{n}="] for n in ("ProtectClock", "ProtectKernelTunables", "PrivateDevices")
    )
