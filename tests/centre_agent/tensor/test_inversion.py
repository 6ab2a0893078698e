from dataclasses import replace

import numpy as np
import pytest

from centre_agent.earth.mechanism import Mechanism
from centre_agent.earth.model import Layer, Model
from centre_agent.earth.tensor import Tensor
from centre_agent.tensor.greens import FNET, Sampling
from centre_agent.tensor.inversion import TooFewStationsError
from centre_agent.tensor.library import Library
from centre_agent.tensor.plan import Request
from centre_agent.tensor.solving import analyse
from hil.reference import EPICENTRE, Source
from protocol.errors import FormatError
from protocol.times import SECOND
from tests.support import T0

OBLIQUE = Tensor.of(Mechanism.of_plane(125, 55, -40), 1e16)
THRUST = Tensor.of(Mechanism.of_plane(200, 30, 90), 6e15)


@pytest.fixture
def run(greens_folder):
    def run(traces, subevents=False, **options):
        request = Request(T0, *EPICENTRE, **options)
        return analyse(traces, request, Library(greens_folder, FNET), subevents=subevents)

    return run


def changed(traces, station, change, components="ZRT"):
    def is_meant(stream):
        return stream.station == station and stream.channel[-1] in components

    return [
        t._replace(segments=change(t.segments[0])) if is_meant(t.channel.stream) else t
        for t in traces
    ]


def scaled(factor):
    return lambda segment: [replace(segment, samples=factor * segment.samples)]


def later(seconds):
    return lambda segment: [replace(segment, start=segment.start + round(seconds * SECOND))]


def assert_like(found, true, degrees=4, mw=0.03):
    assert found.mechanism.angle_to(true.mechanism) < degrees
    assert found.mw == pytest.approx(true.mw, abs=mw)


def test_shifts_that_agree_are_not_said_to_be_at_their_limits(run, reference):
    traces = reference.traces(T0, [Source(OBLIQUE, 11, 1.5)], noise=0.001)
    solution = run(traces, magnitude=4.6, depth=11).solution
    assert [fit.shift for fit in solution.stations] == pytest.approx([1.5] * 6, abs=0.3)
    assert not any(fit.is_at_limit for fit in solution.stations)


def test_all_reference_seismograms_are_matched(reference):
    correlations, ratios = reference.compare()
    assert (len(ratios), correlations.min() > 0.999, np.abs(ratios - 1).max() < 0.02) == (
        176,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("depth", "options"),
    [
        (5, {}),
        (11, {"band": (0.01, 0.05), "velocity": True}),
        (32, {"band": (0.02, 0.1), "zero_phase": True}),
        (80, {"band": (0.04, 0.1), "length": 150}),
        (11, {"band": (0.05, 0.25), "depth": 11, "exact": True}),
    ],
)
def test_a_known_source_comes_back(reference, run, depth, options):
    solution = run(reference.traces(T0, [Source(OBLIQUE, depth)], noise=0.005), **options).solution
    assert_like(solution.best.tensor, OBLIQUE)
    assert (solution.best.depth, solution.best.vr > 90, solution.grade) == (depth, True, "A")
    assert [fit.shift for fit in solution.stations] == pytest.approx([0] * 6, abs=0.5)


def test_an_isotropic_part_is_found_only_on_request(reference, run):
    true = Tensor(*np.add(OBLIQUE, [1e16, 1e16, 1e16, 0, 0, 0]))
    traces = reference.traces(T0, [Source(true, 5)], noise=0.005)
    full, plain = (
        run(traces, full=full, band=(0.02, 0.1)).solution.best.tensor for full in (True, False)
    )
    assert (full.shares, plain.shares.iso) == (
        pytest.approx((50, 0, 50), abs=5),
        pytest.approx(0, abs=1e-6),
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_late_stations_are_aligned_without_a_cycle_skip(reference, run, sign):
    true, delays = Tensor(*np.multiply(sign, OBLIQUE)), [2, 7.5, 5, 1, 3.25, 6]
    traces = reference.traces(T0, [Source(true)])
    for n, seconds in enumerate(delays):
        traces = changed(traces, f"S{n}", later(seconds))
    solution = run(traces).solution
    assert_like(solution.best.tensor, true)
    shifts = [fit.shift for fit in sorted(solution.stations, key=lambda fit: fit.record.station)]
    assert shifts == pytest.approx(delays, abs=0.5)
    assert solution.history[0] + 5 < solution.history[-1] == solution.best.vr


@pytest.mark.parametrize("seconds", [-16, 13, 16, 20, 33, 48, 60])
def test_a_wrong_origin_time_is_not_a_confident_opposite(reference, run, seconds):
    solution = run(reference.traces(T0, [Source(OBLIQUE, 11, seconds)])).solution
    is_right = solution.best.tensor.mechanism.angle_to(OBLIQUE.mechanism) < 20
    assert is_right or (abs(seconds) > 40 and solution.grade == "D")


def clipped(segment):
    return [
        replace(segment, samples=segment.samples.clip(*np.percentile(segment.samples, [2, 98])))
    ]


def noisy(segment):
    noise = np.random.default_rng(0).normal(0, 1.5 * np.abs(segment.samples).max(), len(segment))
    return [replace(segment, samples=segment.samples + noise)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (clipped, "is clipped"),
        (noisy, "noisy"),
        (lambda segment: [segment.slice(0, 300), segment.slice(310)], "has a gap"),
        (lambda segment: [segment.slice(0, 320)], "ends before"),
        (lambda segment: [segment.slice(300)], "begins after P"),
        (scaled(0), "is dead"),
        (scaled(40), "times as large as most"),
        (scaled(3.5), "times as large as the others predict"),
        (scaled(-1), "check its clock and polarity"),
    ],
)
def test_a_bad_station_is_left_out_with_the_reason(reference, run, change, reason):
    solution = run(changed(reference.traces(T0, [Source(OBLIQUE)]), "S1", change)).solution
    assert_like(solution.best.tensor, OBLIQUE)
    assert (list(solution.rejected), reason in solution.rejected["XX.S1"]) == (["XX.S1"], True)


def test_too_few_stations_are_named_or_graded(reference, run):
    traces = reference.traces(T0, [Source(OBLIQUE)])
    lacking = [trace._replace(transfer=None) for trace in traces[:12]] + traces[12:]
    with pytest.raises(
        TooFewStationsError, match=r"there are 2 \(XX.S0 and 3 more: MHR has no response"
    ):
        run(lacking)
    solution = run(traces, stations="S2").solution
    assert (solution.grade, "fewer than 3 stations" in solution.doubts[0]) == ("D", True)


def test_a_wrong_place_or_noise_alone_is_not_trusted(reference, run):
    traces = reference.traces(T0, [Source(OBLIQUE)])
    for n, seconds in enumerate([-25, 30, 14, -12, 45, 20]):
        traces = changed(traces, f"S{n}", later(seconds))
    assert run(traces).solution.grade == "D"
    with pytest.raises(TooFewStationsError, match="noisy"):
        run(reference.traces(T0, [Source(OBLIQUE)], noise=20))


def test_a_source_on_a_boundary_says_so(reference, run):
    solution = run(reference.traces(T0, [Source(OBLIQUE, 32)]), depth=33).solution
    assert_like(solution.best.tensor, OBLIQUE, 10, 0.1)
    assert "on the boundary at 33 km" in solution.notes[0]


@pytest.mark.parametrize(
    "sources",
    [
        [Source(OBLIQUE, 11, 0)],
        [Source(OBLIQUE, 11, 0), Source(THRUST, 5, 12)],
        [Source(THRUST, 11, 1), Source(OBLIQUE, 11, 25)],
        [Source(OBLIQUE, 11, 0), Source(Tensor(*np.multiply(0.6, OBLIQUE)), 11, 8)],
    ],
)
def test_subevents_come_back_and_one_stays_one(reference, run, sources):
    process = run(reference.traces(T0, sources, noise=0.05), subevents=True).process
    assert [each.time for each in process.subevents] == pytest.approx(
        [s.seconds for s in sources], abs=0.6
    )
    for found, true in zip(process.subevents, sources, strict=True):
        assert_like(found.tensor, true.tensor, 12, 0.07)
    times, rates = process.moment_rate()
    assert np.trapezoid(rates, times) == pytest.approx(
        sum(s.tensor.moment for s in sources), rel=0.15
    )


def test_the_library_is_kept_by_model_and_mends_itself(tmp_path):
    def load(model):
        library = Library(tmp_path, model)
        return np.array(library.load([5, 8], [50], Sampling(1, 64)))

    first, files = load(FNET), {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npy")}
    min(files).write_bytes(b"torn")
    assert np.allclose(load(FNET), first, rtol=0, atol=1e-3 * np.abs(first).max())
    assert max(files).stat().st_mtime_ns == files[max(files)]
    assert not np.array_equal(load(Model(FNET.layers[:2])), first)


@pytest.mark.parametrize(
    ("layer", "cause"),
    [
        (Layer(0, 6, 3, 0), "density of 0"),
        (Layer(0, 6, 3, 2.7, 0, 0), "Q of 0"),
        (Layer(0, 3.1, 3), "no solid"),
    ],
)
def test_a_bad_model_is_refused(tmp_path, layer, cause):
    with pytest.raises(FormatError, match=cause):
        Library(tmp_path, Model((layer,)))
