"""The kernels on 64-bit and 32-bit ARM, under qemu-user: the same bits as here."""

import os
import subprocess

import numpy as np
import pytest

from native import build, codec, resample
from native.fec import Field
from protocol.host.files import locked
from protocol.times import SECOND
from tests.support import ROOT, T0, noise, system_program

MACHINES = {"aarch64": "aarch64-linux-gnu", "arm": "arm-linux-gnueabihf"}


@pytest.fixture(scope="module", params=MACHINES)
def kernel(request, common_folder):
    triplet = MACHINES[request.param]
    compiler = system_program(f"{triplet}-gcc", f"gcc-{triplet}")
    qemu = system_program(f"qemu-{request.param}", "qemu-user")
    program = common_folder / f"kernels-{request.param}"
    sources = [ROOT / "tests/arm/kernels.c", *(ROOT / "native").glob("*.c")]
    options = [*build.FLAGS, "-Werror", "-static", f"-I{ROOT / 'native'}", "-o", program]
    # `make sanitize` preloads a library that neither the compiler nor qemu can live with.
    environment = os.environ | {"LD_PRELOAD": ""}
    with locked(common_folder / f"{request.param}.lock"):
        if not program.exists():
            subprocess.run([compiler, *options, *sources, "-lm"], check=True, env=environment)

    def call(name, *arguments):
        words = [n for a in arguments for n in ([a] if isinstance(a, int) else [len(a), *a])]
        given = " ".join(map(str, words)).encode()
        output = subprocess.check_output([qemu, program, name], input=given, env=environment)
        status, *items = map(int, output.split())
        return status, items

    return call


def test_codec_vectors(kernel):
    lines = (ROOT / "tests/native/codec_vectors.txt").read_text().splitlines()
    vectors = [line.split() for line in lines if not line.startswith("#")]
    assert vectors
    for name, count, payload, *samples in vectors:
        count, payload, samples = int(count), [*bytes.fromhex(payload)], [*map(int, samples)]
        assert kernel("encode", samples) == (count, payload), name
        assert kernel("decode", payload, count) == (0, samples), name


@pytest.mark.parametrize("step", [1, 300, 3_000_000])
def test_long_records_are_coded_as_here(kernel, step):
    samples = noise(20_000, step=step)
    payload, count = codec.encode(samples)
    assert kernel("encode", samples) == (count, [*payload])
    assert kernel("decode", payload, count) == (0, samples.tolist())


def test_error_correction(kernel):
    field, parity = Field(251), 16
    symbols = [*field.encode(np.random.default_rng(0).bytes(900), parity)]
    depth = field.depth(len(symbols))
    code, checks = [depth, parity, field.prime, field._root], depth * parity
    assert kernel("protect", symbols[:-checks] + [0] * checks, code) == (0, symbols)
    burst = range(100, 100 + checks // 2)
    damaged = [(s + 7) % field.prime if n in burst else s for n, s in enumerate(symbols)]
    assert kernel("repair", damaged, code) == (len(burst), symbols)


def test_resampling(kernel):
    samples = noise(3000, step=3_000_000)
    times = T0 + np.arange(len(samples)) * 9_999_871
    at = T0 + np.arange(100, 500) * SECOND // 20
    reach = resample.REACH * SECOND // 20
    expected = resample.resample(times, samples, at, reach).tolist()
    assert kernel("resample", times, samples, resample._kernel(), at, reach) == (0, expected)
