import subprocess

import pytest

from protocol.errors import UsageError
from station_agent.provision.bootfiles import changes
from station_agent.provision.partition import Mounted
from station_agent.provision.system import System, recognise
from tests.support import system_program

BOTH = ("bookworm", "trixie")
IMAGER = " systemd.run=/boot/firstrun.sh systemd.unit=kernel-command-line.target"


def changed(card, debian=False):
    for name, (_, new) in changes(Mounted(card), System(debian, BOTH)).items():
        (card / name).write_text(new)
    return (card / "cmdline.txt").read_text()


@pytest.mark.parametrize(
    ("names", "release", "expected"),
    [
        ("kernel8.img initramfs8", None, System(False, BOTH)),
        ("kernel8.img", "trixie", System(False, ("trixie",))),
        ("vmlinuz-6.1.0-13-arm64 vmlinuz-6.1.0-37-arm64", None, System(True, ("bookworm",))),
        ("vmlinuz-6.12.43+deb13-arm64", None, System(True, ("trixie",))),
        ("vmlinuz-6.12.43+deb12-arm64", None, System(True, ("bookworm",))),
        ("vmlinuz-6.12.12+bpo-arm64", None, "give --release"),
        ("vmlinuz-5.10.0-20-arm64", None, "give --release"),
        ("vmlinuz-6.1.0-13-armmp", "bookworm", "32-bit"),
        ("kernel7.img kernel8.img initramfs8", None, "32-bit"),
        ("kernel8.img", None, "older than"),
        ("vmlinuz initrd.img", None, "no kernel"),
    ],
)
def test_recognising_a_system(names, release, expected):
    names = {"cmdline.txt", "config.txt", *names.split()}
    if isinstance(expected, System):
        assert recognise("card", names, release) == expected
    else:
        with pytest.raises(UsageError, match=expected):
            recognise("card", names, release)


def test_systemd_makes_a_unit_of_the_hook(card, tmp_path):
    generator = system_program("/lib/systemd/system-generators/systemd-run-generator", "systemd")
    subprocess.run([generator, *[tmp_path] * 3], env={"SYSTEMD_PROC_CMDLINE": changed(card)})
    unit = (tmp_path / "kernel-command-line.service").read_text()
    assert "ExecStart=/boot/firmware/seisdial/install.sh\n" in unit
    assert "SuccessAction=reboot" in unit
    assert "FailureAction" not in unit


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_only_the_serial_console_goes(card, encoding):
    line = 'console=ttyS1,115200 kgdboc=serial0,115200  root=LABEL=R a="b  c"\r\n\r\n'
    (card / "cmdline.txt").write_bytes(line.encode(encoding))
    config = (card / "config.txt").read_text()
    cmdline = changed(card, debian=True)
    assert cmdline.startswith('root=LABEL=R a="b  c" console=tty1 fsck.repair=yes systemd.')
    assert cmdline.count("\n") == 1
    assert (card / "config.txt").read_text() == config


def test_the_uart_is_turned_on_for_every_model(card):
    changed(card)
    lines = (card / "config.txt").read_text().splitlines()
    assert "otg_mode=1" in lines
    assert lines[-2:] == ["[all]", "enable_uart=1"]


def test_imagers_script_runs_the_installer(card):
    (card / "cmdline.txt").write_text(f"console=tty1 root=/dev/sda2 fsck.repair=no{IMAGER}\n")
    (card / "firstrun.sh").write_text("#!/bin/bash\nset +e\nrm -f /boot/firstrun.sh\n")
    before = (card / "cmdline.txt").read_text()
    assert changed(card) == changed(card) == before.replace("\n", " systemd.firstboot=off\n")
    assert (card / "firstrun.sh").read_text() == (
        "#!/bin/bash\n/boot/firmware/seisdial/install.sh\nset +e\nrm -f /boot/firstrun.sh\n"
    )


@pytest.mark.parametrize(
    ("cmdline", "cause"),
    [
        ("", "no root="),
        ("root=/dev/sda2\nquiet", "several lines"),
        ("root=/dev/sda2 systemd.run=/boot/mine.sh", "mine.sh already"),
        (f"root=/dev/sda2{IMAGER}", "firstrun.sh already"),
    ],
)
def test_a_strange_cmdline_is_refused(card, cmdline, cause):
    (card / "cmdline.txt").write_text(cmdline)
    with pytest.raises(UsageError, match=cause):
        changed(card)
