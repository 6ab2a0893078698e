"""Gathering all that a card needs to run a station with no network and no compiler."""

import gzip
import io
import logging
import os
import re
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from protocol.errors import SeisdialError
from protocol.host.files import make_folder, write_atomically
from station_agent.provision.system import RELEASES, System
from station_agent.provision.tools import run_tool
from station_agent.provision.wheel import build_wheel

log = logging.getLogger(__name__)

# Up to bookworm's glibc. pip matches these tags exactly.
_PLATFORMS = ["linux", "manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37))]
_RUNTIME = re.compile(
    r"\./(usr/bin/python3[^/]*|usr/lib/python3\.\d+/.*|(usr/)?lib/aarch64-linux-gnu/lib[^/]*)"
)


def gather(system: System, store: Path, extras: Sequence[str]) -> dict[str, bytes]:
    """The files for the card, by name. What `store` lacks is downloaded or built into it."""
    make_folder(store)
    if not any(store.glob("seisdial-*aarch64.whl")):
        log.info("building Seisdial for arm64")
        build_wheel(store)
    else:
        log.info("taking Seisdial's wheel from %s", store)
    ours = max(store.glob("seisdial-*aarch64.whl"), key=lambda path: path.stat().st_mtime)
    files: dict[str, bytes] = {}
    for release in system.releases:
        found = _wheels(release, store, [str(ours.absolute()), *extras])
        if system.debian:  # whose images have no Python
            found["python.tar.gz"] = _python(release, store)
        files |= {f"{release}/{name}": data for name, data in found.items()}
    return files


def _wheels(release: str, store: Path, wanted: list[str]) -> dict[str, bytes]:
    python = "{}.{}".format(*RELEASES[release])
    with tempfile.TemporaryDirectory() as scratch:
        command = [
            *(sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"),
            *("--only-binary=:all:", "--implementation=cp", f"--python-version={python}"),
            *(f"--platform={platform}_aarch64" for platform in _PLATFORMS),
            *(f"--find-links={store.absolute()}", f"--dest={scratch}", *wanted),
        ]
        purpose = f"download the wheels for Python {python}"
        try:
            run_tool([*command, "--no-index"], purpose, "install pip")
        except SeisdialError:
            log.info("downloading the wheels for Python %s", python)
            run_tool(command, purpose, "install pip")
        wheels = {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}
    for name, data in wheels.items():
        if not (store / name).exists():
            write_atomically(store / name, data)
    return wheels


def _python(release: str, store: Path) -> bytes:
    """Debian's own interpreter and the libraries it needs, as files rather than packages: unlike
    dpkg's work, unpacking them can be cut short and begun again."""
    kept = store / f"python-{release}-arm64.tar.gz"
    if not kept.exists():
        log.info("downloading Debian %s's Python", release)
        package = "python{}.{}".format(*RELEASES[release])
        options = ["--variant=extract", "--architectures=arm64", f"--include={package},libstdc++6"]
        if os.geteuid():  # extracting runs nothing of the packages, so it needs no chroot
            options.append("--mode=chrootless")
        everything = run_tool(
            ["mmdebstrap", "--quiet", *options, release, "-"],
            f"download Debian {release}'s Python",
            "install mmdebstrap and debian-archive-keyring, or give --wheels",
        )
        write_atomically(kept, _runtime_of(everything))
    return kept.read_bytes()


def _runtime_of(everything: bytes) -> bytes:
    chosen = io.BytesIO()
    with (
        tarfile.open(fileobj=io.BytesIO(everything)) as source,
        tarfile.open(fileobj=chosen, mode="w") as runtime,
    ):
        for member in source:
            if _RUNTIME.fullmatch(member.name):
                content = source.extractfile(member) if member.isfile() else None
                member.name = member.name.removeprefix("./").removeprefix("usr/")
                runtime.addfile(member, content)
    return gzip.compress(chosen.getvalue(), 6, mtime=0)
