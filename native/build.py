"""Builds every kernel in this folder into one cffi extension, `native._kernels`.

Each header doubles as its cffi declaration, so it may hold only C that cffi can parse, integer
`#define`s, includes and guards. `python -m native.build DIR` compiles into DIR.
"""

import re
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from cffi import FFI

# Relative, as setuptools requires; every build runs from the project's root.
FOLDER = Path("native")
NOT_FOR_CFFI = re.compile(r"^#(include|ifndef|endif|define \w+$).*", re.MULTILINE)
# Without fused multiply-adds, ARM and x86 also round the filters alike.
FLAGS = ["-std=c11", "-O3", "-Wall", "-Wextra", "-ffp-contract=off"]


def declare(folder: Path) -> FFI:
    headers = sorted(folder.glob("*.h"))
    kernels = FFI()
    for header in headers:
        kernels.cdef(NOT_FOR_CFFI.sub("", header.read_text()))
    kernels.set_source(
        "native._kernels",
        "\n".join(f'#include "{header.name}"' for header in headers),
        sources=[str(source) for source in sorted(folder.glob("*.c"))],
        depends=[str(header) for header in headers],
        include_dirs=[str(folder)],
        extra_compile_args=FLAGS,
        py_limited_api=True,
    )
    return kernels


def ffi() -> FFI:
    """What setup.py builds."""
    return declare(FOLDER)


def write_binding(folder: Path, target: Path) -> None:
    """The C that joins the kernels in `folder` to Python, for a cross compiler."""
    with redirect_stdout(None):  # cffi announces the file
        declare(folder).emit_c_code(str(target))


def compile_into(target: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(FOLDER, Path(scratch, FOLDER), ignore=shutil.ignore_patterns("*.so"))
        built = ffi().compile(tmpdir=scratch)
        # Renamed into place: overwriting a mapped library would crash a running agent.
        Path(shutil.copy(built, target / "_kernels.new.so")).replace(target / "_kernels.abi3.so")


if __name__ == "__main__":
    compile_into(Path(sys.argv[1]))
