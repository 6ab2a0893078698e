"""Real earthquakes, through `mt` and through the job that `run` has."""

import json
import re
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate

from centre_agent.earth.mechanism import Mechanism
from centre_agent.feeds.intake import Intake
from centre_agent.store.catalogue.tensors import TENSOR
from centre_agent.store.importing import import_data
from centre_agent.store.schema import Job
from centre_agent.tensor import solving
from hil.bench.source import EVENTS
from protocol.mseed import read_mseed, write_mseed
from protocol.resampling import Resampler
from protocol.times import SECOND, parse_time
from tests.centre_support import Clock, open_home, rows
from tests.support import shared_data

VALLEY, CARMEL = "1997-11-22-long-valley", "2008-04-18-mt-carmel"


@pytest.fixture
def mt(centre, greens_folder):
    centre("init")
    Path("home/greens").symlink_to(greens_folder)

    def mt(name, *args, status=0):
        time, latitude, longitude, *_ = EVENTS[name]
        origin = "--time", time, "--latitude", latitude, "--longitude", longitude
        said = centre(
            "mt", *args, *origin, "--model", shared_data(f"source/{name}/model.csv"), status=status
        )
        return json.JSONDecoder().raw_decode(said)[0] if "--json" in args else said

    return mt


def assert_published(record, name):
    ours = Mechanism.of_plane(record["strike"], record["dip"], record["rake"])
    assert ours.angle_to(Mechanism.of_plane(*EVENTS[name].plane)) < 20
    assert record["mw"] == pytest.approx(EVENTS[name].mw, abs=0.15)


def test_corrected_sac_needs_units_and_gives_all_outputs(centre, mt):
    files = sorted(shared_data(f"source/{CARMEL}/sac").iterdir())
    assert "give --units" in mt(CARMEL, *files, status=2)
    outputs = [word for name in ("a.xml", "a.png", "a.pdf") for word in ("-o", name)]
    record = mt(CARMEL, *files, "--units", "m/s", "--depth", 14, "--json", "--subevents", *outputs)
    assert_published(record, CARMEL)
    assert (
        "ends before" in record["rejected"]["NM.MPH"],
        len(record["source_process"]["subevents"]),
    ) == (True, 1)
    assert [Path(name).read_bytes()[1:4] for name in ("a.png", "a-process.png", "a.pdf")] == [
        b"PNG",
        b"PNG",
        b"PDF",
    ]

    tensor = obspy.read_events("a.xml")[0].preferred_focal_mechanism().moment_tensor.tensor
    from obspy.imaging.beachball import MomentTensor, mt2plane

    plane = mt2plane(
        MomentTensor([tensor[f"m_{n}"] for n in ("rr", "tt", "pp", "rt", "rp", "tp")], 0)
    )
    assert_published(record | vars(plane), CARMEL)
    assert _validate("a.xml")

    assert "check units" in mt(CARMEL, *files, "--units", "nm/s", "--depth", 14, status=1)
    again = mt(CARMEL, *files, "--units", "m/s", "--depth", 5, "--json")
    (event,) = json.loads(centre("events", "--format", "json"))
    assert event["mw"] == event["magnitude"] == again["mw"] != record["mw"]


def test_stationxml_pole_zeros_and_the_archive_agree(centre, mt):
    folder, options = shared_data(f"source/{VALLEY}"), ("--depth", 8, "--full", "--json")
    waves, xml = folder / "waveforms.mseed", folder / "stations.xml"
    record = mt(VALLEY, waves, xml, *options)
    assert_published(record, VALLEY)
    assert record["iso"] == pytest.approx(32, abs=10)

    obspy.read_inventory(xml).write("all.pz", "SACPZ")
    other = mt(VALLEY, waves, "all.pz", folder / "stations.csv", *options)
    assert_published(other, VALLEY)

    for text in re.findall(r"(?s)\* NETWORK.*?CONSTANT \S+", Path("all.pz").read_text()):
        station, channel = re.findall(r"(?:STATION|CHANNEL) +: (\w+)", text)
        Path(f"SAC_PZs_BK_{station}_{channel}_").write_text(text[text.index("\nZEROS") :])
    bare = mt(VALLEY, waves, *Path().glob("SAC_PZs*"), folder / "stations.csv", *options)
    assert bare == other

    centre("import", waves, xml)
    assert mt(VALLEY, *options) == record


def test_the_derived_streams_alone_give_the_tensor(centre, mt):
    folder, options = shared_data(f"source/{VALLEY}"), ("--depth", 8, "--json")
    with Path("slow.mseed").open("wb") as file:
        for each in read_mseed((folder / "waveforms.mseed").read_bytes()).segments:
            slow = replace(each.stream, channel=f"L{each.stream.channel[1:]}")
            file.writelines(map(write_mseed, Resampler(slow, Fraction(1)).feed(each)))
    centre("import", "slow.mseed", folder / "stations.xml")
    assert "response" in mt(VALLEY, "--depth", 8, status=1)
    centre("inventory", "derived", "BK.*")
    slow = mt(VALLEY, *options)
    assert_published(slow, VALLEY)
    fast = mt(VALLEY, folder / "waveforms.mseed", folder / "stations.xml", *options)
    assert slow["mw"] == pytest.approx(fast["mw"], abs=0.02)


def test_a_gain_that_contradicts_the_sensitivity_is_rejected(mt):
    folder = shared_data(f"source/{VALLEY}")
    inventory = obspy.read_inventory(folder / "stations.xml")
    for channel in inventory.select(station="CMB")[0][0]:
        channel.response.instrument_sensitivity.value *= 2
    inventory.remove(station="SAO").write("bad.xml", "STATIONXML")
    record = mt(VALLEY, folder / "waveforms.mseed", "bad.xml", "--depth", 8, "--json")
    assert "give 0.5 times its sensitivity" in record["rejected"]["BK.CMB"]
    assert "coordinates are not known" in record["rejected"]["BK.SAO"]


def test_mistakes_are_named(centre, mt):
    assert "the archive has no broadband records" in mt(CARMEL, status=1)
    assert "the lower first" in mt(CARMEL, "--band", 0.1, 0.02, status=2)
    assert "must end in one of" in mt(CARMEL, "-o", "a.gif", status=2)
    assert "give either --event" in centre("mt", "--latitude", 3, status=2)
    Path("words").write_text("nothing")
    assert "words: not miniSEED" in mt(CARMEL, "words", status=2)
    assert "the model words" in centre("greens", "--model", "words", status=2)


def test_it_runs_by_itself_once_the_waveforms_have_come(tmp_path, greens_folder, database):
    folder, event = shared_data(f"source/{VALLEY}"), EVENTS[VALLEY]
    settings, clock = (
        f'{database}tensor.model = "{folder}/model.csv"',
        Clock(parse_time(event.time)),
    )
    with open_home(tmp_path, settings, clock, sites={}) as home:
        (tmp_path / "greens").symlink_to(greens_folder)
        chores = home.chores(TENSOR, partial(solving.by_itself, home))

        def report(magnitude):
            row = f"{event.time},{event.latitude},{event.longitude},5,{magnitude}"
            Intake(home).take(f"time,latitude,longitude,depth,magnitude\n{row}\n".encode(), "feed")

        report(3)
        assert rows(home, Job, kind=TENSOR) == []
        report(4.7)
        assert not chores.do_next()
        clock.time += 400 * SECOND
        assert (chores.do_next(), rows(home, Job, kind=TENSOR)[0].state) == (True, "empty")

        for name in ("waveforms.mseed", "stations.xml"):
            import_data((folder / name).read_bytes(), home.archive, home.inventory)
        report(4.8)
        clock.time += 30 * SECOND
        assert chores.do_next()
    (path,) = tmp_path.glob("events/*")
    assert_published(record := json.loads((path / "tensor.json").read_text()), VALLEY)
    (found,) = obspy.read_events(path / "event.xml")
    assert (found.magnitudes[0].mag, found.magnitudes[-1].mag) == (4.8, record["mw"])
    assert (np.diff(record["iterations"]).sum() > 10, (path / "tensor.png").exists()) == (
        True,
        True,
    )


def test_three_noisy_stations_give_no_confident_wrong_tensor(mt):
    name = "2019-07-16-byron"
    folder = shared_data(f"source/{name}")
    whole = obspy.read(folder / "waveforms.mseed")
    few = obspy.Stream([t for t in whole if t.stats.station in ("OAKV", "WELL", "SAO")])
    few.write("few.mseed")
    assert "not to be trusted" in mt(name, "few.mseed", folder / "stations.xml", status=1)
