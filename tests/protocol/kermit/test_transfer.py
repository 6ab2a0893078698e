"""Our sender against our receiver, on the rig's line in virtual time."""

from random import Random

import pytest

from hil.line import LineSettings
from hil.virtual import Bench
from protocol.kermit.channel import KermitSettings
from protocol.kermit.receiver import Receiver
from protocol.kermit.sender import Outgoing
from tests.kermit_support import Sending, on_cable, packets, wire

LINES = {
    "300": LineSettings(300, bit_error_rate=1e-4),
    "satellite": LineSettings(2400, delay=0.75, bit_error_rate=1e-4),
    "awful": LineSettings(9600, delay=0.05, bit_error_rate=1e-3),
    "slips": LineSettings(9600, loss_rate=5e-4, insert_rate=5e-4, burst_rate=2e-4),
    "stalls": LineSettings(9600, stall_rate=0.2, stall_seconds=8),
    "fast": LineSettings(115_200, bit_error_rate=1e-5),
    "7bit": LineSettings(9600, seven_bit=True, xonxoff=True, bit_error_rate=1e-4),
    "xonxoff": LineSettings(9600, xonxoff=True, bit_error_rate=1e-4),
}


def transfer(line, contents, path="8bit", check=3, baud=None, **options):
    settings = KermitSettings(path, baud or line.baud)
    files = [Outgoing(f"{number}.bin", [data]) for number, data in enumerate(contents)]
    sending, receiver = Sending(files, settings, check), Receiver(settings, **options)
    bench = Bench()
    for end, conversation in zip(bench.cable(line), (sending, receiver), strict=True):
        bench.plug(on_cable(conversation), end)
    assert bench.run(lambda: sending.finished and receiver.finished, 3600)
    return sending, receiver, bench.now


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", LINES)
def test_files_arrive_exact(name, seed):
    random = Random(seed)
    line = LineSettings(**vars(LINES[name]) | {"seed": seed})
    contents = [
        random.randbytes(min(line.baud * 3, 12_000)),
        b"",
        b"+++\r\nNO CARRIER\r\n" + bytes(999),
    ]
    sending, receiver, _ = transfer(line, contents, name if name in ("7bit", "xonxoff") else "8bit")
    assert (sending.failure, receiver.failure) == (None, None)
    assert [file.data for file in receiver.files] == contents
    assert b"+++" not in sending.said
    assert b"\rN" not in sending.said
    assert b"\n" not in sending.said


@pytest.mark.parametrize(("baud", "delay"), [(300, 0), (2400, 0.75), (115_200, 0.05)])
def test_a_clean_line_behind_a_fast_port_is_kept_busy_and_nothing_is_repeated(baud, delay):
    data = Random(1).randbytes(baud * 8)
    sending, _, seconds = transfer(LineSettings(baud, delay), [data], baud=115_200)
    sent = packets(bytes(sending.said), 3)
    assert len(set(sent)) == len(sent)
    assert len(sending.said) * 10 / baud > 0.8 * seconds


def test_packets_grow_on_a_clean_line_and_shrink_on_a_noisy_one():
    def last_lengths(rate):
        line = LineSettings(38_400, bit_error_rate=rate)
        sending, _, _ = transfer(line, [Random(1).randbytes(40_000)])
        return [len(packet.field) for packet in packets(bytes(sending.said), 3)[-30:]]

    assert max(last_lengths(0)) > 700
    assert max(last_lengths(1e-3)) < 100


@pytest.mark.parametrize("seed", range(10))
def test_a_cut_never_leaves_a_partial_file(seed):
    contents = [Random(seed).randbytes(3000), Random(-seed).randbytes(9000)]
    line = LineSettings(cut_after=[0.5 + seed * 1.5], outage_seconds=1000)
    sending, receiver, _ = transfer(line, contents)
    assert "nothing got through" in str(sending.failure)
    assert "nothing got through" in str(receiver.failure)
    assert [file.data for file in receiver.files] in ([], contents[:1])


def test_a_batch_beyond_the_limit_is_refused_and_the_sender_is_told():
    sending, receiver, _ = transfer(LineSettings(), [bytes(50_000)], most_bytes=10_000)
    assert "pass 10,000 bytes" in str(sending.failure)
    assert not receiver.files


@pytest.mark.parametrize(
    ("attributes", "end", "words"),
    [(b"1#999", b"", "ended after 4 of 999 bytes"), (b"", b"D", "cancelled a.bin")],
)
def test_a_file_that_its_sender_cut_short_is_not_kept(attributes, end, words):
    receiver = Receiver(KermitSettings())
    batch = [("S", b""), ("F", b"a.bin"), ("A", attributes), ("D", b"data"), ("Z", end), ("B", b"")]
    receiver.receive(b"".join(wire(*packet, n) for n, packet in enumerate(batch)), 0)
    assert (receiver.finished, receiver.files) == (True, [])
    assert words in str(receiver.failure)
