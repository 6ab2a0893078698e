"""The pick files and channel tables that go back to WIN's own tools."""

import csv
import io
from pathlib import Path

import obspy
import pytest

from centre_agent.cli import main
from centre_agent.formats.pick_csv import read_pick_csv
from centre_agent.formats.quakeml import read_quakeml
from protocol.mseed import write_mseed
from protocol.times import SECOND, format_time
from tests import catalogue_samples as samples
from tests.support import noise, segment, shared_data

NAME = "200506.160846.480"
TABLE = "".join(
    f"{16 * n + c:04X} 1 0 {name} {component} 3 20 240 m/s 1 0.7 0 1e-6 {north} {east} 0 0 0 足尾\n"
    for n, (name, (north, east)) in enumerate(samples.SITES.items(), 1)
    for c, component in enumerate("UNE")
)


def _pick_file():
    by_channel, by_station = [], []
    for n, (name, (p, s)) in enumerate(samples.TRAVEL.items(), 1):
        for kind, number, ms in (
            (0, 16 * n, 15_000 + 1000 * p),
            (1, 16 * n + 2, 15_000 + 1000 * s),
        ):
            early, late = (divmod(round(ms) + off, 1000) for off in (-20, 20))
            bounds = "{} {:03} {} {:03}".format(*early, *late)
            by_channel.append(f"#p {number:04X} {kind} {bounds} +0\n")
        times = f"{45 + p:8.3f} 0.020{45 + s:8.3f} 0.020   0.0 0.00e+00"
        by_station.append(
            "#s {:10} .{}{:11.5f}{:11.5f}      0\n".format(name, times, *samples.SITES[name])
        )
    return (
        f"#p 200506.160847 秩父 ada\n#p 20 05 06 16 08 30\n{''.join(by_channel)}"
        f"#s 20/05/06 16:08{'':19}20/05/07 09:00:00\n{''.join(by_station)}#s \n"
        "#f  20  5  6    16  8  45.000   36.00000  139.00000   8.000   1.9\n"
        "#f    NOCN               .000     .120       .130      .400\n"
        "#f ST1        .    3.783  28.4 154.7  25.3 46.480  .020   .005 47.530  .020  -.002\n"
    )


PICK_FILE = _pick_file()


def take(centre, content, *options, **more):
    Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return centre("import", "file", *options, **more)


def written(centre, encoding="utf-8"):
    centre("events", "--format", "win", "-o", "out")
    return Path("out", NAME).read_text(encoding).splitlines()


@pytest.mark.parametrize("encoding", ["utf-8", "euc-jp", "cp932"])
def test_a_pick_file_goes_back_as_it_came(centre, encoding):
    take(centre, PICK_FILE.encode(encoding))
    assert written(centre, encoding) == PICK_FILE.splitlines()
    assert [path.name for path in Path("out").iterdir()] == [NAME]


def test_what_an_editor_did_to_it_is_undone(centre):
    take(centre, f"A title\n\n{PICK_FILE.replace(' 0.020', ' 0,020')}".encode("utf-16"))
    assert written(centre) == PICK_FILE.splitlines()


@pytest.mark.parametrize("name", ["ashio1999/991109.064606.854", "hypomh/nikko1998.pick"])
def test_real_pick_files_go_back_as_they_came(centre, name):
    centre("import", path := shared_data(f"win/{name}"))
    centre("events", "--format", "win", "-o", "out")
    assert [file.read_bytes() for file in Path("out").iterdir()] == [path.read_bytes()]


def test_after_a_new_reading_it_keeps_its_waveform_file_label_and_channels(centre):
    for content in (TABLE, samples.MODEL, PICK_FILE):
        take(centre, content)
    (event,) = csv.DictReader(io.StringIO(centre("events", "--format", "csv")))
    later = format_time(samples.ORIGIN + round((samples.TRAVEL["ST6"][0] + 0.05) * 100) * 10**7)
    take(centre, f"event_id,station,phase,time,uncertainty_s\n{event['id']},ST6,P,{later},0.02\n")
    lines, before = written(centre), PICK_FILE.splitlines()
    assert lines[0].split()[:3] == before[0].split()[:3]
    assert [line[:9] for line in set(before[1:14]) - set(lines)] == ["#p 0060 0"]
    assert sum(line.startswith("#f ST") for line in lines) == 6  # of our own solution
    assert "NOCN" not in "".join(lines)


def test_in_another_zone_only_the_label_holds(centre):
    take(
        centre,
        PICK_FILE.replace("16 08", "07 08").replace("16:08", "07:08").replace("16  8", " 7  8"),
        "--timezone",
        "UTC",
    )
    lines = written(centre)
    assert lines[:2] == ["#p . 秩父 ada", "#p 20 05 06 16 08 00"]
    assert next(line for line in lines if line.startswith("#f")).split()[4] == "16"


def test_any_other_names_a_file_beside_it_and_counts_from_its_start(centre):
    start = samples.ORIGIN - 3 * SECOND + SECOND // 2  # later than the window would begin
    streams = [f"XX.{name}..HHZ" for name in (*samples.SITES, "OTHER")]
    take(centre, b"".join(write_mseed(segment(noise(9000), start, stream=s)) for s in streams))
    take(centre, samples.STATIONS)
    take(centre, samples.HYPODD)
    heading, first, *lines = written(centre)
    path = Path("out", heading.split()[1])
    traces = obspy.read(path, "WIN")
    assert first == f"#p {traces[0].stats.starttime.strftime('%y %m %d %H %M %S')}"
    assert first.endswith("16 08 43")
    table = [line.split() for line in Path(f"{path}.ch").read_text().splitlines()]
    numbers = {row[3]: row[0] for row in table}
    assert {trace.stats.channel.upper() for trace in traces} == set(numbers.values())
    assert numbers.keys() == samples.SITES.keys()
    assert lines[0] == f"#p {numbers['ST1']} 0 3 480 3 480 +0"


def test_without_waveforms_it_names_none_and_says_so(centre, caplog):
    take(centre, samples.HYPODD)
    said = centre("events", "--format", "win", "-o", "out") + caplog.text
    assert "1 pick file without a waveform file" in said
    assert Path("out", NAME).read_text().startswith("#p . . auto\n")
    assert "1 event known already" in centre("import", Path("out", NAME))


def test_a_network_names_a_pick_files_stations(centre):
    take(centre, TABLE)
    take(centre, TABLE.replace("ST1", "LONGNAME"), "--network", "KU")
    take(centre, PICK_FILE.replace("ST1     ", "LONGNAME"), "--network", "KU")
    rows = csv.DictReader(io.StringIO(centre("events", "--format", "picks")))
    assert {row["station"] for row in rows} == {"KU.LONG1", *(f"KU.ST{n}" for n in range(2, 7))}
    foreign = PICK_FILE.replace("#s ST", "#s N.ST")
    assert "are of N, not KU" in take(centre, foreign, "--network", "KU", status=1)


@pytest.mark.parametrize("encoding", ["euc-jp", "cp932", "utf-8", "utf-16"])
def test_a_channel_table_is_written_in_the_encoding_that_it_came_in(
    tmp_path, capsysbinary, encoding
):
    def run(*args):
        capsysbinary.readouterr()
        assert main(["-C", str(tmp_path / "home"), *map(str, args)]) == 0
        return capsysbinary.readouterr().out

    (table := tmp_path / "table").write_bytes(TABLE.encode(encoding))
    (data := tmp_path / "data").write_bytes(write_mseed(segment(noise(500), stream="XX.ST1..EHZ")))
    run("init")
    run("import", table, data)
    assert run("channels", "--table") == TABLE.encode(encoding)
    assert run("channels", "--table", "utf-8") == TABLE.encode()
    window = "--start", "2000-01-01", "--end", "2040-01-01"
    run("export", *window, "--format", "win", "-o", tmp_path / "out")
    assert (tmp_path / "out.ch").read_bytes() == TABLE.splitlines(True)[0].encode(encoding)


def test_a_relocation_keeps_the_analysts_amplitudes_codas_and_name(centre):
    read = ["#p 0010 2 40 790 41 190 +0", "#p 0010 3 21 359 21 359 -1 1.77e-06"]
    read += ["#p 0020 3 22 100 22 100 -1 1.77e-06"]  # the same size at another station
    text = PICK_FILE.replace("#s 20/", "\n".join([*read, "#s 20/"]))
    text = text.replace("   0.0 0.00e+00", "  70.9 1.77e-06", 1).replace("0.00e+00", "1.77e-06", 1)
    for content in (TABLE, samples.MODEL, text):
        take(centre, content)
    (event,) = csv.DictReader(io.StringIO(centre("events", "--format", "csv")))
    centre("locate", event["id"])
    lines = written(centre)
    assert "NOCN" not in "".join(lines)
    kept = [line for line in text.splitlines() if line.startswith(("#p", "#s ST"))]
    assert set(kept) <= set(lines)
    later = format_time(samples.ORIGIN + round((samples.TRAVEL["ST6"][0] + 0.05) * 100) * 10**7)
    take(centre, f"event_id,station,phase,time\n{event['id']},ST6,P,{later}\n")
    centre("locate", event["id"])
    assert {kept[0], *read} <= set(written(centre))


@pytest.mark.parametrize("sensor", ["01.", "01.HH"])
def test_a_sensor_without_a_whole_channel_survives_each_export(centre, sensor):
    streams = [f"XX.ST1.{location}.HHZ" for location in ("00", "01")]
    start = samples.ORIGIN - 3 * SECOND
    take(centre, b"".join(write_mseed(segment(noise(9000), start, stream=s)) for s in streams))
    take(centre, samples.STATIONS)
    take(centre, samples.MODEL)
    rows = (
        f"1,XX.{name}.{sensor},{phase},{format_time(samples.ORIGIN + round(t * 1000) * 10**6)}\n"
        for name, phase, t in samples.PICKS
    )
    take(centre, "event,station,phase,time\n" + "".join(rows))
    table = read_pick_csv(centre("events", "--format", "picks").encode(), None)
    for bulletin in (table, read_quakeml(centre("events", "--format", "quakeml").encode())):
        (h,) = bulletin.hypocentres
        assert {pick.channel for pick in h.picks if pick.phase in "PS"} == {sensor}
    heading, _, first, *_ = written(centre)
    channels = Path("out", heading.split()[1] + ".ch").read_text().splitlines()
    numbers = sorted(line.split()[0] for line in channels if not line.startswith("#"))
    assert (len(numbers), first.split()[1]) == (2, numbers[1])
