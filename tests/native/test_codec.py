import math
from bisect import bisect_right
from contextlib import suppress
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from native.codec import CodecError, decode, encode
from tests.support import noise, shared_data

LOW, HIGH = -(2**31), 2**31 - 1
TIME = np.arange(20_000)
WALK = noise(len(TIME))


def int32(values):
    return np.round(values).astype(np.int32)


def round_trip(samples):
    """The bits a sample that it takes to get `samples` back."""
    payload, count = encode(samples)
    np.testing.assert_array_equal(decode(payload, count), samples, strict=True)
    return 8 * len(payload) / max(count, 1)


@st.composite
def traces(draw):
    """Stretches of unlike signals, so that the model is caught out at every joint."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    stretches = [draw(st.lists(st.integers(LOW, HIGH) | st.sampled_from([LOW, HIGH]), max_size=9))]
    for kind in draw(st.lists(st.integers(0, 4), max_size=4)):
        time, size = np.arange(rng.integers(1, 250)), 2 ** rng.uniform(-2, 33)
        white = rng.normal(0, size, len(time))
        sine = size * np.sin(time * rng.uniform(0, np.pi))
        stepped = rng.integers(-9, 9, len(time)) * round(size) + 5
        stretches.append([white, white.cumsum(), sine, stepped, 0 * time + size][kind])
    return int32(np.concatenate(stretches).clip(LOW, HIGH))


@given(traces())
def test_any_trace_comes_back(samples):
    assert round_trip(samples) <= 80


@given(traces(), st.integers(0, 600))
def test_a_limit_gets_the_longest_prefix_that_fits(samples, limit):
    payload, count = encode(samples, limit)
    assert len(payload) <= limit
    assert encode(samples[:count]) == (payload, count)
    if count < len(samples):
        assert len(encode(samples[: count + 1])[0]) > limit
        assert len(payload) > limit - 10


@pytest.mark.parametrize("first", [LOW, -1, 0, HIGH])
def test_five_bytes_hold_any_sample(first):
    assert encode(int32([first, 12345]), 5)[1] >= 1


@pytest.mark.parametrize("count", range(11))
def test_a_few_samples_take_a_few_bytes(count):
    assert round_trip(WALK[:count]) <= 24


@pytest.mark.parametrize(
    ("samples", "most_bits"),
    [
        pytest.param(np.full(10**6, -77), 0.001, id="dead"),
        pytest.param(TIME * 7, 0.02, id="ramp"),
        pytest.param(np.where(TIME % 2, LOW, HIGH), 0.1, id="full-scale jumps"),
        pytest.param(np.random.default_rng(1).choice([LOW, HIGH], 20_000), 1.5, id="two rails"),
        pytest.param(np.random.default_rng(2).integers(LOW, HIGH, 20_000), 32.5, id="white"),
    ],
)
def test_extremes_cost_little_more_than_they_hold(samples, most_bits):
    assert round_trip(int32(samples)) < most_bits


def test_a_million_samples_come_close_to_their_entropy():
    entropy = math.log2(300 * math.sqrt(2 * math.pi * math.e))
    assert entropy < round_trip(noise(10**6, step=300)) < entropy + 0.1


@pytest.mark.parametrize(
    ("samples", "extra_bits"),
    [
        pytest.param(WALK * 1000 + 7, 0.02, id="step and offset"),
        pytest.param(WALK * 256 + (TIME == 5000), 0.05, id="one sample off the step"),
        pytest.param(np.where(TIME % 1000 == 500, HIGH, WALK), 0.15, id="spikes"),
        pytest.param(WALK + TIME // 1000 * 10**7, 0.1, id="jumps"),
        pytest.param(np.where(TIME % 2000 < 1000, WALK, 0), -5, id="dropouts"),
        pytest.param(np.minimum(WALK, np.median(WALK)), -4.5, id="half clipped"),
    ],
)
def test_a_fault_does_not_spoil_the_samples_around_it(samples, extra_bits):
    assert round_trip(int32(samples)) < round_trip(WALK) + extra_bits


def test_real_recordings_come_back_and_beat_steim2():
    ratios = []
    for path in sorted(shared_data("codec").glob("*.mseed")):
        sent = 0
        for trace in obspy.read(path):
            rest = trace.data
            while len(rest):
                payload, count = encode(rest, 3060)
                np.testing.assert_array_equal(decode(payload, count), rest[:count])
                sent += len(payload) + 34  # with a chunk's header and MAC
                rest = rest[count:]
        ratios.append(path.stat().st_size / sent)
    assert np.exp(np.log(ratios).mean()) > 1.7


@pytest.mark.parametrize("samples", [WALK[::-3], WALK.astype(">i4"), WALK.astype(np.int16)])
def test_the_layout_of_the_array_does_not_matter(samples):
    assert encode(samples, 500) == encode(int32(samples.tolist()), 500)


@pytest.mark.parametrize("samples", [np.array([0.5]), np.array([2**31]), WALK.reshape(2, -1)])
def test_what_would_not_come_back_is_refused(samples):
    with pytest.raises(ValueError, match="a row of int32"):
        encode(samples)


def test_a_negative_limit_is_refused():
    with pytest.raises(ValueError, match="limited to -1 bytes"):
        encode(WALK, -1)


@pytest.mark.parametrize(
    ("count", "cause"),
    [
        (-1, "cannot hold"),
        (10**30, "cannot hold"),
        (0, "does not hold"),
        (499, "does not hold"),
        (510, "ends before"),
    ],
)
def test_a_wrong_count_is_named(count, cause):
    with pytest.raises(CodecError, match=cause):
        decode(encode(WALK[:500])[0], count)


def test_a_payload_cut_short_or_padded_is_refused():
    payload, count = encode(WALK[:500])
    for damaged in (b"", payload[:100], payload[:-3], payload + b"\0"):
        with pytest.raises(CodecError):
            decode(damaged, count)


def outcome(decoder, payload, count):
    with suppress(CodecError):
        return list(decoder(payload, count))
    return "invalid"


@given(st.binary(max_size=200), st.integers(0, 300))
def test_garbage_is_judged_as_specified(payload, count):
    assert outcome(decode, payload, count) == outcome(decode_as_specified, payload, count)


@given(traces().filter(len), st.integers(0, 2**16))
def test_a_flipped_bit_is_judged_as_specified(samples, bit):
    payload, count = encode(samples)
    damaged = bytearray(payload)
    damaged[bit // 8 % len(payload)] ^= 1 << bit % 8
    assert outcome(decode, damaged, count) == outcome(decode_as_specified, damaged, count)


@given(traces())
def test_the_specification_decodes_any_trace(samples):
    assert decode_as_specified(*encode(samples)) == samples.tolist()


def known_answers():
    for line in Path(__file__).with_name("codec_vectors.txt").read_text().splitlines():
        if not line.startswith("#"):
            name, count, payload, *samples = line.split()
            yield pytest.param(int(count), bytes.fromhex(payload), [*map(int, samples)], id=name)


@pytest.mark.parametrize(("count", "payload", "samples"), list(known_answers()))
def test_known_answers(count, payload, samples):
    assert encode(int32(samples)) == (payload, count)
    assert decode(payload, count).tolist() == samples
    assert decode_as_specified(payload, count) == samples


# A second decoder, which follows docs/codec.md line by line.

ONE, TOTAL, ESCAPE = 4096, 2**24, 2**24 - 4096
CURVE = [
    *(0, 20, 49, 92, 158, 258, 409, 640, 996, 1545, 2395),
    *(3716, 5773, 8983, 13991, 21800, 33948, 52771, 81766, 126071, 193066, 293045),
    *(439862, 651347, 949167, 1357771, 1902012, 2603337, 3474802, 4515863, 5708382, 7015508),
]
CURVE += [8384512] + [16769024 - height for height in reversed(CURVE)]


def require(valid):
    if not valid:
        raise CodecError


def div(a, b):
    return a // b if a >= 0 else -(-a // b)


def mul(a, b, n):
    return (a * b + 2**63) % 2**64 - 2**63 >> n


def clamp(a, low, high):
    return min(max(a, low), high)


class RangeDecoder:
    def __init__(self, payload):
        self.range, self.unread = 2**56, [*payload, 0, 0, 0, 0, 0, 0]
        self.code = int.from_bytes(self.unread[:7])
        del self.unread[:7]

    def peek(self, n):
        self.range >>= n
        require(self.code // self.range < 2**n)
        return self.code // self.range

    def take(self, start, end):
        self.code -= self.range * start
        self.range *= end - start
        while self.range < 2**48:
            require(self.unread)
            self.code = self.code * 256 + self.unread.pop(0)
            self.range *= 256

    def bits(self, n):
        v = self.peek(n)
        self.take(v, v + 1)
        return v

    def number(self):
        n = self.bits(6)
        require(n <= 32)
        v = self.bits(n)
        return (2**n + v >> 1) * (-1 if v % 2 else 1)


class Model:
    blend, step, run_end = 2048, 1, 2**22
    run = common = changes = prediction = fast = slow = scale = root = age = forget_at = 0

    def __init__(self):
        self.sum, self.diff, self.backward, self.term = ([0] * 24 for _ in range(4))

    def difference(self, coder):
        if self.run >= (2 if self.scale // self.step >= 8 * ONE else 16):
            if coder.peek(24) >= self.run_end:
                coder.take(self.run_end, TOTAL)
                self.run_end += 4096 - self.run_end >> 4
                return 0
            coder.take(0, self.run_end)
            self.run_end += ESCAPE - self.run_end >> 4
        d = self.binned(coder) if self.age else coder.number()
        self.learn(d)
        return d

    def binned(self, coder):
        point = coder.peek(24)
        if point >= ESCAPE:
            coder.take(ESCAPE, TOTAL)
            return coder.number()
        width = max(self.scale // self.step, 256)
        shift = (width >> 15).bit_length()
        centre = div(self.prediction, self.step) + 2048 >> shift
        first = (centre >> 12) - 128
        slope = 2**26 // (width >> shift)

        def below(b):
            at = clamp(32 * ONE + (((first + b) * ONE - centre) * slope >> 12), 0, 64 * ONE - 1)
            i = at >> 12
            return CURVE[i] + ((CURVE[i + 1] - CURVE[i]) * (at - i * ONE) >> 12) + 16 * b

        b = bisect_right(range(257), point, key=below) - 1
        require(0 <= b <= 255)
        coder.take(below(b), below(b + 1))
        return ((first + b) * 2**shift + coder.bits(shift)) * self.step

    def learn(self, d):
        self.run = 0 if d else self.run + 1
        if d:
            if d % self.step:
                self.step = 1
            self.common = math.gcd(self.common, d)
            self.changes += 1
            if self.changes % 32 == 8:
                self.step, self.common = self.common, 0

        error = d * ONE - self.prediction
        if self.age:
            error = clamp(error, -16 * (self.scale + ONE), 16 * (self.scale + ONE))
            excess = min(abs(error) * ONE // self.scale, 4 * ONE) - ONE
            lead = clamp(div((self.fast - self.slow) * ONE, self.scale), -ONE, ONE)
            self.blend = clamp(self.blend + (excess * lead >> 15), 0, ONE)
        memory = min((self.age // 2).bit_length(), 6)
        self.fast += abs(error) - self.fast >> min(memory, 3)
        self.slow += abs(error) - self.slow >> memory
        self.scale = max(self.slow + mul(self.fast - self.slow, self.blend, 12), 256)

        level = self.fast + 1024
        if not self.age:
            self.root = 2 ** (level.bit_length() // 2)
        self.root = (self.root + level // self.root) // 2
        prediction = self.advance(self.prediction + error, 2**30 // self.root)
        self.prediction = clamp(prediction, -(2**44), 2**44)

        if self.age == self.forget_at:
            for m in range(24):
                self.sum[m] -= self.sum[m] >> 2 + m // 12
                self.diff[m] -= self.diff[m] >> 2 + m // 12
            self.forget_at = self.age + 1 + min((self.age + 1) // 8, 48)
        self.age += 1

    def advance(self, value, weight):
        before = after = entering = value
        for m, b in enumerate(self.backward):
            self.sum[m] = (self.sum[m] + mul(before + b, weight, 32) ** 2) % 2**64
            self.diff[m] = (self.diff[m] + mul(before - b, weight, 32) ** 2) % 2**64
            before -= self.term[m]
            total = (self.sum[m] + self.diff[m]) % 2**64
            if total >= 2**46:
                k = self.sum[m] // (total >> 17) - 65536
            else:
                k = self.sum[m] * 2**17 % 2**64 // (total | 1) - 65536  # mul() wraps it
            self.backward[m] = entering
            self.term[m] = mul(k, entering, 16)
            entering = b - mul(k, after, 16)
            after -= mul(k, b, 16)
        return sum(self.term)


def decode_as_specified(payload, count):
    require(bool(payload) == bool(count))
    coder, model, samples = RangeDecoder(payload), Model(), []
    for _ in range(count):
        samples.append(samples[-1] + model.difference(coder) if samples else coder.number())
        require(LOW <= samples[-1] <= HIGH)
    require(not coder.unread and coder.code < 2**48)
    return samples
