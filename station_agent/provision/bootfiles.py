"""Changes to the files that the board boots by. Making one twice is the same as making it once."""

import re

from protocol.errors import UsageError
from protocol.text import decode_text
from station_agent.provision.partition import Partition
from station_agent.provision.system import System

FOLDER = "seisdial"
_INSTALLER = f"/boot/firmware/{FOLDER}/install.sh"
# See systemd-run-generator(8). The installer takes these off again.
_HOOK = [
    f"systemd.run={_INSTALLER}",
    "systemd.run_success_action=reboot",
    "systemd.run_failure_action=none",
    "systemd.unit=kernel-command-line.target",
]
_DEFAULTS = [
    "console=tty1",  # given none, the kernel takes the device tree's, which is the serial port
    "fsck.repair=yes",
    "systemd.firstboot=off",  # or a new system may wait at a keyboard for its time zone
]
_IMAGERS_HOOK = re.compile(r"systemd\.run=/boot/(firmware/)?firstrun\.sh")
_WORD = re.compile(r'(?:[^\s"]|"[^"]*")+')
_SERIAL_CONSOLE = re.compile(r"(console|kgdboc)=(serial|ttyAMA|ttyS|ttyUSB)\d.*|earlycon(=.*)?")
_UART = """
# Seisdial: the serial port on pins 8 and 10
[pi5]
dtparam=uart0=on
[all]
enable_uart=1
"""


def changes(partition: Partition, system: System) -> dict[str, tuple[str, str]]:
    """The old and new text of each file, in the order to write them: the hook comes last."""

    def text(name: str) -> str:
        return decode_text(partition.read(name), lenient=True)

    files = {}
    if not system.debian:  # Debian turns the port on itself, in a file that it generates
        config = text("config.txt")
        files["config.txt"] = config, config if _UART in config else config + _UART

    cmdline = text("cmdline.txt")
    words = _tidied(cmdline)
    others = [word for word in words if word.startswith("systemd.run=") and word not in _HOOK]
    if not others:
        words = [word for word in words if not word.startswith(("systemd.run", "systemd.unit="))]
        words += _HOOK
    elif all(map(_IMAGERS_HOOK.fullmatch, others)) and "firstrun.sh" in partition.names():
        # Raspberry Pi OS rewrites every path in cmdline.txt for Imager's sake, so ours stays out.
        script = text("firstrun.sh")
        first, _, rest = script.partition("\n")
        joined = script if _INSTALLER in script else f"{first}\n{_INSTALLER}\n{rest}"
        files["firstrun.sh"] = script, joined
    else:
        raise UsageError(f"cmdline.txt has {others[0]} already; boot the card once, or remove that")
    files["cmdline.txt"] = cmdline, " ".join(words) + "\n"
    return files


def _tidied(cmdline: str) -> list[str]:
    if len(cmdline.strip().splitlines()) > 1:
        raise UsageError("cmdline.txt has several lines, and the board reads one; join them")
    words = [word for word in _WORD.findall(cmdline) if not _SERIAL_CONSOLE.fullmatch(word)]
    if not any(word.startswith("root=") for word in words):
        raise UsageError("cmdline.txt has no root=, so the card would not boot; flash it again")
    for default in _DEFAULTS:
        if not any(word.startswith(default.partition("=")[0] + "=") for word in words):
            words.append(default)
    return words
