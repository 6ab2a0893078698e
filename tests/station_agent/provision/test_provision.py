import io
import lzma
import shlex
import subprocess

import pytest

from centre_agent.cli import main as centre
from station_agent.cli import main
from station_agent.provision import software
from station_agent.provision.partition import open_partition


@pytest.fixture
def provision(home, capsys):
    def run(target, *options):
        capsys.readouterr()
        status = main(["-C", str(home), "provision", *map(str, (target, *options))])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def no_software(monkeypatch):
    """Spares a test the seconds that pip takes."""
    monkeypatch.setattr(software, "gather", lambda *_: {})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_card_gets_the_wheels_of_each_python_that_it_may_have(provision, card, home, wheels):
    status, out, _ = provision(card, "--yes", "--wheels", wheels)
    bundle = card / "seisdial"
    assert status == 0
    assert sorted(str(path.relative_to(bundle)) for path in bundle.glob("*/ballast*")) == [
        "bookworm/ballast-1-cp311-cp311-manylinux_2_28_aarch64.whl",
        "trixie/ballast-1-cp313-cp313-manylinux2014_aarch64.whl",
    ]
    for name in ("station.toml", "station.key"):
        assert (bundle / "home" / name).read_bytes() == (home / name).read_bytes()
    checked = subprocess.check_output(["sha256sum", "--check", "SHA256SUMS"], cwd=bundle)
    assert checked.count(b": OK") == len(contents(bundle)) - 1
    assert all(str(path.relative_to(card)) in out for path in contents(bundle))
    assert (home / "station.key").read_text().strip() not in out


def test_a_missing_wheel_is_named(provision, card, wheels):
    before = contents(card)
    status, _, err = provision(card, "--yes", "--wheels", wheels, "--with", "absent-plugin")
    assert (status, contents(card)) == (1, before)
    assert "absent-plugin" in err.splitlines()[-1]


@pytest.mark.usefixtures("no_software")
class TestWithoutSoftware:
    def test_twice_is_as_once(self, provision, card):
        provision(card, "--yes")
        once = contents(card)
        (card / "seisdial/stale.whl").touch()
        assert provision(card, "--yes")[0] == 0
        assert contents(card) == once

    @pytest.mark.parametrize("label", ["dos", "gpt"])
    def test_an_image_gets_what_a_mounted_card_does(self, provision, card, image_of, label):
        image = image_of(card, label)
        before = image.read_bytes()
        assert [provision(target, "--yes")[0] for target in (image, image, card)] == [0, 0, 0]
        fat = open_partition(image)
        for path, data in contents(card).items():
            assert fat.read(str(path.relative_to(card))) == data
        after = image.read_bytes()
        assert (after[: 2 << 20], after[6 << 20 :]) == (before[: 2 << 20], before[6 << 20 :])

    @pytest.mark.parametrize(
        ("options", "answer", "status"), [(["-n"], None, 0), ([], None, 2), ([], "\n", 1)]
    )
    def test_nothing_is_written_unbidden(
        self, provision, card, monkeypatch, options, answer, status
    ):
        keyboard = io.StringIO(answer)
        keyboard.isatty = lambda: answer is not None
        monkeypatch.setattr("sys.stdin", keyboard)
        before = contents(card)
        result, out, _ = provision(card, *options)
        assert (result, contents(card)) == (status, before)
        assert "- console=serial0,115200" in out

    def test_a_yes_at_the_terminal(self, provision, card, monkeypatch):
        keyboard = io.StringIO("Y\n")
        keyboard.isatty = lambda: True
        monkeypatch.setattr("sys.stdin", keyboard)
        status, _, err = provision(card)
        assert (status, (card / "seisdial/SHA256SUMS").exists()) == (0, True)
        assert "no [[source]]" in err
        assert "no port" in err

    @pytest.mark.parametrize(
        ("settings", "ending"),
        [
            (
                '[line]\nport = "/dev/serial0"\npath = "7bit"',
                "--number 555 --baud 9600 --path 7bit",
            ),
            ('[line]\nport = "/dev/ttyS0"\ndirect = true', "--port PORT --direct --baud 9600"),
            ('[tcp]\nlisten = "127.0.0.1:4000"', "--port socket://HOST:4000 --direct"),
            ('[call_home]\naddress = "127.0.0.1:4000"', "--calls-in"),
        ],
    )
    def test_the_centre_takes_the_printed_line(self, provision, card, home, settings, ending):
        (home / "station.toml").write_text(f'station = "XX.HUT"\n{settings}')
        line = provision(card, "--yes")[1].splitlines()[-1].replace("NUMBER", "555")
        assert line.endswith(ending)
        at = ["-C", str(home.with_name("net"))]
        assert centre([*at, "init"]) == centre([*at, *shlex.split(line)[1:]]) == 0

    @pytest.mark.parametrize(
        ("name", "new"), [("station.key", "ab" * 32), ("station.toml", 'station = "XX.NEW"')]
    )
    def test_earlier_secrets_are_wiped(self, provision, card, home, image_of, name, new):
        image, old = image_of(card), (home / name).read_bytes()
        (home / "a").write_bytes(bytes(100_000))  # so that the next file lies elsewhere
        provision(image, "--yes", "--include=a")
        assert old in image.read_bytes()
        (home / name).write_text(new)
        provision(image, "--yes")
        assert old not in image.read_bytes()

    @pytest.mark.parametrize(
        ("source", "cause"),
        [
            ('kind = "replya"', "source[1].kind 'replya' is unknown"),
            ('kind = "replay"\nfiles = ["a.mseed"]', "no file a.mseed to replay; files reach"),
        ],
    )
    def test_a_source_that_would_fail_on_the_card(self, provision, card, home, source, cause):
        (home / "a.mseed").touch()
        (home / "station.toml").write_text(f'station = "XX.HUT"\n[[source]]\n{source}')
        status, _, err = provision(card, "--yes")
        assert (status, (card / "seisdial").exists()) == (2, False)
        assert cause in err

    def test_included_files(self, provision, card, home):
        (home / "my tools").mkdir()
        (home / "my tools/relay").write_text("#!/bin/sh\n")
        assert provision(card, "--yes", "--include", "my tools")[0] == 0
        assert (card / "seisdial/home/my tools/relay").read_text() == "#!/bin/sh\n"
        for path in ("absent", "../bootfs", card):
            assert provision(card, "--yes", "--include", path)[0] == 2

    def test_a_full_partition_is_left_alone(self, provision, card, home, image_of):
        image = image_of(card)
        (home / "big").write_bytes(bytes(3_000_000))
        assert [provision(image, "--yes", "--include=big")[0] for _ in range(2)] == [0, 0]
        before = image.read_bytes()
        (home / "big").write_bytes(bytes(5_000_000))
        status, _, err = provision(image, "--yes", "--include=big")
        assert (status, image.read_bytes() == before) == (1, True)
        assert "room for 4 MB, and 5 MB" in err

    def test_what_is_no_card_is_refused(self, provision, card, image_of, tmp_path):
        image = image_of(card).read_bytes()
        cases = {tmp_path: "no cmdline.txt", tmp_path / "x": "there is no", "/dev/null": "a device"}
        for cause, data in {
            "compressed": lzma.compress(image[:4096]),
            "cut short": image[: 3 << 20],
            "no FAT": b"",
        }.items():
            path = tmp_path / f"{len(cases)}.img"
            path.write_bytes(data)
            cases[path] = cause
        before = contents(tmp_path)
        for target, cause in cases.items():
            status, out, err = provision(target, "--yes")
            assert (status, out, err.count("\n")) == (2, "", 1)
            assert cause in err
        assert contents(tmp_path) == before
