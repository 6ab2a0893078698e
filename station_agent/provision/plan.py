"""What is to be written to a card, and the writing of it."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import ndiff
from pathlib import Path
from tempfile import TemporaryDirectory

from protocol.errors import SeisdialError, UsageError
from protocol.host.keyfile import spell_key
from station_agent.home import KEY, SETTINGS, Home
from station_agent.provision.bootfiles import FOLDER
from station_agent.provision.partition import Partition
from station_agent.provision.selftest import check_sources

_CARD = Path(__file__).with_name("card")
_MANIFEST = "SHA256SUMS"
_SLACK = 32 * 1024  # for each file: a large cluster


def station_files(home: Home, included: Sequence[Path]) -> dict[str, bytes]:
    """The installer, and what goes into the station's home. `included` is relative to that."""
    files = {path.name: path.read_bytes() for path in sorted(_CARD.iterdir()) if path.is_file()}
    for name in included:
        if name.is_absolute() or ".." in name.parts or not (home.path / name).exists():
            raise UsageError(
                f"there is no {name} within {home.path}; give --include a path from there"
            )
        for path in [home.path / name, *sorted((home.path / name).rglob("*"))]:
            if path.is_file():
                files[f"home/{path.relative_to(home.path).as_posix()}"] = path.read_bytes()
    files[f"home/{SETTINGS}"] = (home.path / SETTINGS).read_bytes()
    files[f"home/{KEY}"] = spell_key(home.key())
    return files


def try_sources(files: dict[str, bytes]) -> None:
    """With only what the card will have: a mistake is cheaper here than on the mountain."""
    with TemporaryDirectory() as scratch:
        for name, data in files.items():
            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, name).write_bytes(data)
        try:
            check_sources(Home(Path(scratch, "home")))
        except SeisdialError as error:
            cause = str(error).replace(f"{scratch}/home/", "")
            hint = "; files reach the card by --include" if cause != str(error) else ""
            raise UsageError(cause + hint) from None


@dataclass(frozen=True)
class Plan:
    partition: Partition
    files: dict[str, bytes]  # in our folder
    boot_files: dict[str, tuple[str, str]]  # old and new text

    def check_room(self) -> None:
        need = sum(len(data) + _SLACK for data in self.files.values())
        room = self.partition.room(FOLDER)
        if need > room:
            raise SeisdialError(
                f"the boot partition has room for {room / 1e6:.0f} MB, and {need / 1e6:.0f} MB "
                "are needed; free some, or give --release if the card gets wheels for two"
            )

    def describe(self) -> Iterator[str]:
        if FOLDER in self.partition.names():
            yield f"remove  {FOLDER}/"
        for name, data in self.files.items():
            yield f"write   {FOLDER}/{name}  ({len(data):,} bytes)"
        yield f"write   {FOLDER}/{_MANIFEST}"
        for name, (old, new) in self.boot_files.items():
            yield f"{'keep  ' if old == new else 'change'}  {name}"
            split = str.split if name == "cmdline.txt" else str.splitlines
            for line in ndiff(split(old), split(new)):
                if line[0] in "+-" and line[1:].strip():
                    yield f"        {line}"

    def carry_out(self) -> None:
        """If this is cut short, nothing is installed: the manifest follows the files."""
        if FOLDER in self.partition.names():
            for secret in (KEY, SETTINGS):  # the settings may hold a password or a PIN
                self.partition.wipe(f"{FOLDER}/home/{secret}")
            self.partition.remove_folder(FOLDER)
        # An earlier run's hook may be in place, and must find its installer.
        for name in sorted(self.files, key=lambda name: name != "install.sh"):
            self.partition.write(f"{FOLDER}/{name}", self.files[name])
        sums = (f"{hashlib.sha256(data).hexdigest()}  {n}\n" for n, data in self.files.items())
        self.partition.write(f"{FOLDER}/{_MANIFEST}", "".join(sums).encode())
        for name, (_, new) in self.boot_files.items():
            self.partition.write(name, new.encode())
