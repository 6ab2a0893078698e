"""The demo's two parts, side by side: the network works by itself while the first is told."""

import shutil
from pathlib import Path

from hil.demo.chain import Chain
from hil.demo.narration import say, words_of
from hil.demo.network import Network
from hil.demo.story import fetch_recording
from protocol.errors import UsageError

_MARK = ".seisdial-demo"


def run_demo(folder: Path, baud: int, only: str | None) -> None:
    _clear(folder)
    if only == "recording":
        fetch_recording(folder, baud)
        return
    network = Network(folder / "synthetic")
    with network.running():
        if only is None:
            print("The network now works by itself. We come back to it after a real recording.")
            fetch_recording(folder, baud)
        Chain(network).follow()
    say("To open the web site on the result, run this, and end it with Ctrl-C:")
    print(words_of(network.centre, "run", "--http", 8080, as_installed=True))
    print("and go to http://127.0.0.1:8080/")


def _clear(folder: Path) -> None:
    if (folder / _MARK).exists():
        shutil.rmtree(folder)
    elif folder.exists() and any(folder.iterdir()):
        raise UsageError(f"{folder} holds other files; name a new folder with -o")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
