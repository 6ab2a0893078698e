"""The serial lock files of the Filesystem Hierarchy Standard, which getty and Kermit also keep."""

import os
import threading
from contextlib import suppress
from pathlib import Path

FOLDER = Path("/var/lock")

_ours: set[Path] = set()  # one with our process number may also be left from an earlier life
_turn = threading.Lock()


class LockFile:
    """BlockingIOError if the device is taken. Where no lock can be written, it is only heeded."""

    def __init__(self, device: str) -> None:
        self._path = FOLDER / f"LCK..{Path(device).resolve().name}"
        with _turn:
            if self._path in _ours or _is_alive(_holder(self._path)):
                raise BlockingIOError
            try:
                self._create()
            except FileExistsError:
                raise BlockingIOError from None
            except OSError:
                pass
            _ours.add(self._path)

    def release(self) -> None:
        with _turn, suppress(OSError):
            _ours.discard(self._path)
            if _holder(self._path) == os.getpid():
                self._path.unlink()

    def _create(self) -> None:
        """By way of a link, so that nobody can find the file empty and take it for stale."""
        self._path.unlink(missing_ok=True)
        draft = FOLDER / f"LTMP.{os.getpid()}"
        draft.unlink(missing_ok=True)
        with draft.open("x") as file:
            file.write(f"{os.getpid():10}\n")
        try:
            draft.chmod(0o644)
            self._path.hardlink_to(draft)
        finally:
            draft.unlink()


def _holder(path: Path) -> int:
    with suppress(OSError, ValueError, IndexError):
        return int(path.read_bytes().split()[0])
    return 0


def _is_alive(process: int) -> bool:
    if process <= 0 or process == os.getpid():
        return False
    try:
        os.kill(process, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:  # another user's
        pass
    return True
