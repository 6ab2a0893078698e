import struct
from threading import Event

import numpy as np
import pytest

from hil.digitizers.base import DigitizerSettings
from hil.digitizers.iio import ELEMENTS, Iio, IioPort
from protocol.errors import SeisdialError
from station_agent.sources.iio import Element
from tests.digitizer_support import START, Field, decode, make

SETTINGS = {"channels": {"voltage2": "HHN", "voltage0": "HHZ"}, "rate": 100}


@pytest.fixture
def device(tmp_path):
    port = IioPort(Iio(DigitizerSettings(kind="iio"), 0, START), tmp_path)
    yield tmp_path / "sys/iio:device0"
    port.close()


def open_source(home, **options):
    return make("iio", home, **SETTINGS | {"sysfs": "sys", "dev": "dev"} | options)[0].open(Event())


def test_scans_are_aligned_shifted_and_masked_as_the_kernel_documents(tmp_path):
    source, _ = make("iio", tmp_path, rate=1, channels={"b": "HH2", "a": "HH1", "c": "HH3"})
    kinds = [("4", "be:u24/32>>0"), ("0", "le:s12/16>>4"), ("7", "le:s8/8>>0")]
    source.decoder.lay_out([Element.parse(*kind) for kind in kinds])
    data = struct.pack("<H2x", 0x800F) + bytes.fromhex("aaffffff") + b"\xfe\0\0\0"
    found = decode(source, [data[:5], data[5:] + data])
    assert [s.samples.tolist() for s in found] == [[2**24 - 1] * 2, [-2048] * 2, [-2] * 2]


def test_timestamps_show_just_where_an_overrun_lost_scans(tmp_path):
    field = Field(tmp_path, "iio", SETTINGS, loss_rate=0.002, drift=300, amplitude=8_000_000)
    names = ["voltage2", "voltage0", "timestamp"]
    field.digitizer.enabled = names
    elements = [Element.parse(str(list(ELEMENTS).index(name)), ELEMENTS[name]) for name in names]
    field.source.decoder.lay_out(elements)
    field.latency = 0.1
    field.run(60)
    assert np.sum(np.diff(field.indices("HHZ")[0]) == 2) > 5
    assert field.misplaced("HHZ") == field.misplaced("HHN", 2) == 0


@pytest.mark.parametrize("old_kernel", [False, True])
def test_the_device_is_set_up_and_stopped_again(tmp_path, device, old_kernel):
    buffer = elements = device / "buffer0"
    (buffer / "in_voltage1_en").write_text("1")
    if old_kernel:
        elements = buffer.rename(device / "scan_elements")
        (buffer := device / "buffer").mkdir()
    link = open_source(tmp_path, device="rig-adc", rate=50)
    assert [int((elements / f"in_{name}_en").read_text()) for name in ELEMENTS] == [1, 0, 1, 1]
    files = [buffer / "enable", device / "sampling_frequency", device / "current_timestamp_clock"]
    assert [path.read_text() for path in files] == ["1\n", "50\n", "monotonic\n"]
    link.close()
    assert int((buffer / "enable").read_text()) == 0


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"device": "rig-adx"}, "le:s16/16>>0", "did you mean rig-adc"),
        ({"channels": {"voltage": "HHZ"}}, "le:s16/16>>0", "has no channel voltage; did you mean"),
        ({}, "le:f32/32>>0", "of type le:f32/32"),
        ({}, "le:u32/32>>0", "voltage0 has 32 bits"),
        ({"trigger": "timer0"}, "le:s16/16>>0", "cannot set .*current_trigger to timer0"),
    ],
)
def test_mistakes_are_named(tmp_path, device, options, kind, message):
    (device / "buffer0/in_voltage0_type").write_text(kind)
    with pytest.raises(SeisdialError, match=message):
        open_source(tmp_path, **options)
