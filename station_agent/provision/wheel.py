"""Seisdial's own wheel for arm64, made from the running installation, checkout or not."""

import hashlib
import sys
import sysconfig
import tempfile
from base64 import urlsafe_b64encode
from importlib.metadata import Distribution, distribution
from pathlib import Path
from shutil import copy, copytree
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from native import build
from protocol.errors import UsageError
from station_agent.provision.tools import run_tool

_TAG = "cp311-abi3-linux_aarch64"
_PACKAGES = ("native", "protocol", "station_agent")
_ROOT = Path(build.__file__).parent.parent


def build_wheel(folder: Path) -> None:
    """It holds only what a station runs."""
    ours = distribution("seisdial")
    stem = f"seisdial-{ours.version}"
    files = {
        path.relative_to(_ROOT).as_posix(): path.read_bytes()
        for package in _PACKAGES
        for path in sorted((_ROOT / package).rglob("*"))
        if path.is_file() and path.suffix not in (".pyc", ".so")
    }
    files["native/_kernels.abi3.so"] = _cross_compile()
    files |= {f"{stem}.dist-info/{name}": text.encode() for name, text in _metadata(ours).items()}
    record = f"{stem}.dist-info/RECORD"
    rows = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[record] = "".join([*rows, f"{record},,\n"]).encode()
    with ZipFile(folder / f"{stem}-{_TAG}.whl", "w") as wheel:
        for name, data in files.items():
            wheel.writestr(ZipInfo(name), data, ZIP_DEFLATED)  # undated, so that builds repeat


def _metadata(ours: Distribution) -> dict[str, str]:
    points = [point for point in ours.entry_points if point.module.startswith(_PACKAGES)]
    groups = [
        f"[{group}]\n" + "".join(f"{p.name} = {p.value}\n" for p in points if p.group == group)
        for group in sorted({point.group for point in points})
    ]
    return {
        "METADATA": ours.read_text("METADATA") or ours.read_text("PKG-INFO") or "",
        "WHEEL": f"Wheel-Version: 1.0\nGenerator: seisdial\nRoot-Is-Purelib: false\nTag: {_TAG}\n",
        "entry_points.txt": "\n".join(groups),
    }


def _digest(data: bytes) -> str:
    return urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()


def _cross_compile() -> bytes:
    with tempfile.TemporaryDirectory() as name:
        scratch, kernels = Path(name), _ROOT / build.FOLDER
        _copy_headers(scratch / "include")
        build.write_binding(kernels, scratch / "binding.c")
        run_tool(
            [
                *("aarch64-linux-gnu-gcc", "-shared", "-fPIC", "-s", "-DNDEBUG", *build.FLAGS),
                *(f"-I{scratch}/include", f"-I{kernels}", "-o", f"{scratch}/kernels.so"),
                *(f"{scratch}/binding.c", *sorted(map(str, kernels.glob("*.c"))), "-lm"),
            ],
            "build Seisdial for arm64",
            "install gcc-aarch64-linux-gnu and libc6-dev-arm64-cross, or give --wheels",
        )
        return (scratch / "kernels.so").read_bytes()


def _copy_headers(folder: Path) -> None:
    """This Python's headers serve: the stable ABI is laid out alike on every 64-bit Linux."""
    headers = Path(sysconfig.get_path("include"))
    if sys.platform != "linux" or sys.maxsize < 2**32:
        raise UsageError("building Seisdial for arm64 takes a 64-bit Linux; give --wheels")
    if not (headers / "Python.h").exists():
        raise UsageError("cannot build Seisdial without Python.h; install python3-dev")
    copytree(headers, folder)
    # Debian's pyconfig.h only picks the real one by architecture, and arm64's is not installed.
    real = headers.parent / str(sysconfig.get_config_var("MULTIARCH")) / headers.name / "pyconfig.h"
    if real.exists():
        copy(real, folder)
