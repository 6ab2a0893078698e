"""In place of a Raspberry Pi: qemu's `virt` machine, booted from a card as its firmware does."""

import re
import socket
import subprocess
from contextlib import contextmanager

from hil.agents import wait_until
from station_agent.provision.partition import open_partition

PATIENCE = 1200  # seconds, for an emulated processor on a busy host


class Board:
    """It has no network. Its serial port, ttyAMA0, is a terminal device here."""

    def __init__(self, process, folder, journal):
        self._process, self._folder, self.journal = process, folder, journal
        self.port = re.search(r"/dev/pts/\d+", process.stdout.readline())[0]
        self._shell = socket.socket(socket.AF_UNIX)
        self._shell.settimeout(PATIENCE)
        wait_until(lambda: self._shell.connect_ex(str(folder / "shell")) == 0, "qemu")
        self._replies = self._shell.makefile()

    def wait_for(self, words):
        def logged():
            return self.journal.exists() and words.encode() in self.journal.read_bytes()

        wait_until(lambda: logged() or self._process.poll() is not None, repr(words), PATIENCE)
        assert logged(), f"the board stopped before {words!r}; see {self.journal}"

    def wait_for_reboot(self):
        self._process.wait(PATIENCE)

    def shell(self, command):
        """Run it as root, and return what it prints. It must succeed."""
        self.wait_for("Run the test's commands")
        self._shell.sendall(f"( {command}\n) </dev/null; printf '\\nstatus=%s\\n' $?\n".encode())
        lines = []
        for line in self._replies:
            if line.startswith("status="):
                assert line == "status=0\n", f"{command} failed: {''.join(lines)}"
                return "".join(lines).strip()
            lines.append(line)
        raise AssertionError(f"the board stopped during {command}; see {self.journal}")


@contextmanager
def powered(card, folder, journal):
    """One boot, with the card's own kernel and cmdline.txt. Leaving it cuts the power."""
    boot = open_partition(card)
    config = boot.read("config.txt").decode()
    for part, pattern in (("kernel", r"^kernel=(\S+)"), ("initrd", r"^initramfs (\S+)")):
        (folder / part).write_bytes(boot.read(re.search(pattern, config, re.MULTILINE)[1]))
    options = f"""
        -machine virt -cpu cortex-a53 -smp 2 -m 512 -nic none -no-reboot -display none
        -kernel kernel -initrd initrd -drive file={card.name},format=raw,if=virtio,cache=unsafe
        -serial pty -device virtio-serial-pci
        -chardev file,id=journal,path=/dev/fd/{{}} -device virtconsole,chardev=journal
        -chardev socket,id=shell,path=shell,server=on,wait=off
        -device virtserialport,chardev=shell,name=shell
    """
    cmdline = boot.read("cmdline.txt").decode().splitlines()[0]
    with (
        journal.open("wb") as log,
        subprocess.Popen(
            ["qemu-system-aarch64", *options.format(log.fileno()).split(), "-append", cmdline],
            cwd=folder,
            pass_fds=[log.fileno()],
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):
        try:
            yield Board(process, folder, journal)
        finally:
            process.kill()
