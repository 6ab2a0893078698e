import os
import subprocess
from zipfile import ZipFile

import pytest

from station_agent.cli import main
from tests.support import system_program

PI_CMDLINE = (
    "console=serial0,115200 console=tty1 root=PARTUUID=4e639091-02 rootfstype=ext4 "
    "fsck.repair=yes rootwait quiet init=/usr/lib/raspberrypi-sys-mods/firstboot\n"
)


@pytest.fixture
def card(tmp_path):
    """The boot partition of Raspberry Pi OS."""
    folder = tmp_path / "bootfs"
    folder.mkdir()
    (folder / "cmdline.txt").write_text(PI_CMDLINE)
    (folder / "config.txt").write_text("arm_64bit=1\n[cm4]\notg_mode=1")
    (folder / "kernel8.img").touch()
    (folder / "initramfs8").touch()
    return folder


@pytest.fixture
def image_of(tmp_path, monkeypatch):
    """Makes an image whose second partition is a FAT with a folder's files."""
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin:/sbin")
    sfdisk = system_program("sfdisk", "fdisk")
    system_program("mformat", "mtools")

    def make(folder, label="dos"):
        image = tmp_path / "my card.img"
        with image.open("wb") as file:
            file.truncate(8 << 20)
        table = f"label: {label}\nstart=1M,size=1M\nstart=2M,size=4M\n"
        subprocess.run([sfdisk, "--quiet", image], input=table.encode(), check=True)
        fat = ["-i", f"{image}@@2M"]
        subprocess.run(["mformat", *fat, "-T", "8192", "-h", "2", "-s", "32"], check=True)
        subprocess.run(["mcopy", *fat, *folder.iterdir(), "::/"], check=True)
        return image

    return make


@pytest.fixture
def home(tmp_path):
    path = tmp_path / "hut"
    assert main(["-C", str(path), "init", "XX.HUT"]) == 0
    return path


@pytest.fixture
def wheels(tmp_path, monkeypatch):
    """A folder whose Seisdial needs one other package. No index is asked."""
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    folder = tmp_path / "wheels"
    folder.mkdir()
    for name, tag, more in (
        ("seisdial", "cp311-abi3-linux_aarch64", "Requires-Dist: ballast\n"),
        ("ballast", "cp311-cp311-manylinux_2_28_aarch64", ""),
        ("ballast", "cp311-cp311-manylinux_2_28_x86_64", ""),
        ("ballast", "cp313-cp313-manylinux2014_aarch64", ""),
    ):
        with ZipFile(folder / f"{name}-1-{tag}.whl", "w") as wheel:
            about = f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n{more}"
            wheel.writestr(f"{name}-1.dist-info/METADATA", about)
            wheel.writestr(f"{name}-1.dist-info/WHEEL", f"Wheel-Version: 1.0\nTag: {tag}\n")
    return folder
