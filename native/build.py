"""Builds every kernel in this folder into one cffi extension, `native._kernels`.

Each header doubles as its cffi declaration, so it may hold only C that cffi can parse, integer
`#define`s, includes and guards. `python -m native.build DIR` compiles into DIR.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from cffi import FFI

# Relative, as setuptools requires; every build runs from the project's root.
FOLDER = Path("native")
HEADERS = sorted(FOLDER.glob("*.h"))
NOT_FOR_CFFI = re.compile(r"^#(include|ifndef|endif|define \w+$).*", re.MULTILINE)

ffi = FFI()
for header in HEADERS:
    ffi.cdef(NOT_FOR_CFFI.sub("", header.read_text()))
ffi.set_source(
    "native._kernels",
    "\n".join(f'#include "{header.name}"' for header in HEADERS),
    sources=[str(source) for source in sorted(FOLDER.glob("*.c"))],
    depends=[str(header) for header in HEADERS],
    include_dirs=[str(FOLDER)],
    # Without fused multiply-adds, ARM and x86 also round the filters alike.
    extra_compile_args=["-std=c11", "-O3", "-Wall", "-Wextra", "-ffp-contract=off"],
    py_limited_api=True,
)


def compile_into(target: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(FOLDER, Path(scratch, FOLDER), ignore=shutil.ignore_patterns("*.so"))
        built = ffi.compile(tmpdir=scratch)
        # Renamed into place: overwriting a mapped library would crash a running agent.
        Path(shutil.copy(built, target / "_kernels.new.so")).replace(target / "_kernels.abi3.so")


if __name__ == "__main__":
    compile_into(Path(sys.argv[1]))
