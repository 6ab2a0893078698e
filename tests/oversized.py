"""Files beyond each parser's limits. Run as a program, it reads each under caps and reports."""

import gzip
import json
import resource
import struct
import sys
from functools import reduce
from pathlib import Path

from centre_agent.config import Settings
from centre_agent.config.feeds import Account
from centre_agent.earth.regions import Regions
from centre_agent.formats.model import load_model
from centre_agent.formats.pole_zeros import read_pole_zeros
from protocol.errors import SeisdialError
from protocol.host.keyfile import read_key
from protocol.host.settings import load_settings
from station_agent.recordings import read_recording
from tests.input_samples import SAMPLES
from tests.input_support import Importer
from tests.support import noise

MORE_MEMORY = 300 * 2**20  # than the program has when it is loaded
SECONDS_EACH = 5
PIPE = Path("-")  # which the test makes endless

READERS = {
    "toml": lambda path: load_settings(Settings, path),
    "regions": Regions,
    "key": read_key,
    "password": lambda p: Account(host="h", user="u", password_file=p.name).secret(p.parent),
    "model": load_model,
    "pole-zeros": lambda path: read_pole_zeros(path.read_bytes(), "XX.A..BHZ.pz"),
    "station": lambda path: read_recording(path, "XX.A"),
}
_MAIL = "From: a@example.org\nSubject: b\n"
_TABLE = "station,latitude,longitude\n"
_ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


def _sac(count, delta, held=10):
    header = bytearray(632)
    struct.pack_into("<f", header, 0, delta)
    struct.pack_into("<7i", header, 280, 2020, 1, 0, 0, 0, 0, 6)
    struct.pack_into("<i", header, 316, count)
    struct.pack_into("<i", header, 340, 1)
    struct.pack_into("<i", header, 420, 1)
    header[440:] = b"A       " * 24
    header[608:616] = header[464:472] = b"XX      "
    return bytes(header) + bytes(4 * held)


def _mseed3(count=1, rate=1.0, extra=b"", encoding=3):
    """Of 32-bit integers, or with the encoding 11, of one Steim frame."""
    name = b"FDSN:XX_A__B_H_Z"
    start, lengths = (0, 2020, 1, 0, 0, 0), (len(name), len(extra), 64)
    fixed = (b"MS\x03", 0, *start, encoding, rate, count, 0, 1, *lengths)
    record = bytearray(struct.pack("<3sBIHH4BdIIBBHI", *fixed) + name + extra + bytes(64))
    crc = 0xFFFFFFFF
    for byte in record:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    struct.pack_into("<I", record, 28, crc ^ 0xFFFFFFFF)
    return bytes(record)


def _xml_cases(root):
    return {
        f"{root}, deep": ("import", lambda: f"<{root}>" + "<a>" * 10**6, "nested over 32 deep"),
        f"{root}, just too deep": (
            "import",
            lambda: f"<{root}>{'<a>' * 32}{'</a>' * 32}</{root}>",
            "nested over 32 deep",
        ),
        f"{root}, entities": (
            "import",
            lambda: f'<!DOCTYPE x [<!ENTITY e0 "ha">{_ENTITIES}]><{root}>&e12;</{root}>',
            "it has a DOCTYPE",
        ),
    }


def _text_cases(name):
    return {
        f"{name}, endless line": ("import", lambda: SAMPLES[name] + "1" * 10**6, "over 10,000"),
        f"{name}, many lines": ("import", lambda: SAMPLES[name] + "\n" * 2_000_001, "2,000,000"),
    }


# By name: the reader; the content, or with it the size of a sparse file; the words of the refusal.
CASES = {
    "endless pipe": ("import", lambda: PIPE, "over 200 MB"),
    "endless pipe at the station": ("station", lambda: PIPE, "over 200 MB"),
    "huge text": ("import", lambda: (_TABLE, 200_000_001), "over 200 MB"),
    "huge SAC": ("import", lambda: (_sac(9, 1), 2**32), "over 4,000 MB"),
    "SAC beyond the memory": (
        "import",
        lambda: (_sac(9, 1), 2**31),
        "does not fit in this computer",
    ),
    "gzip of zeros": ("import", lambda: gzip.compress(bytes(10**7), 1) * 100, "over 200 MB"),
    "gzip in gzip": (
        "import",
        lambda: reduce(lambda d, _: gzip.compress(d), range(7), b"a"),
        "6 times",
    ),
    "huge toml": ("toml", lambda: ("", 2**32), "over 1 MB"),
    "huge regions": ("regions", lambda: ("", 2**32), "over 200 MB"),
    "huge model": ("model", lambda: ("", 2**32), "over 200 MB"),
    "huge key": ("key", lambda: ("", 2**32), "not a key file"),
    "huge password": ("password", lambda: ("", 2**32), "over 4,096 bytes"),
    "toml arrays": ("toml", lambda: "a = " + "[\n" * 10**5, "nested over 32"),
    "toml tables": ("toml", lambda: "a = " + "{a = " * 40 + "1" + "}" * 40, "nested over 32"),
    "toml keys": (
        "toml",
        lambda: "".join(f"k{n}{'.a' * 4900} = 1\n" for n in range(99)),
        "nested over 32",
    ),
    "toml digits": ("toml", lambda: "a = " + "9" * 9000, "thousands of digits"),
    "toml number": ("toml", lambda: "events.same_km = " + "9" * 400, "too large a number"),
    "json arrays": ("regions", lambda: "[" * 10**6, "nested too deeply"),
    **_xml_cases("quakeml"),
    **_xml_cases("FDSNStationXML"),
    "xml tags": ("import", lambda: "<quakeml>" + "<" * 10**7, "over 10,000,000 tags"),
    "mail, deep": ("import", lambda: _MAIL + "Content-Type: message/rfc822\n\n" * 10**4, "nested"),
    "mail, parts": (
        "import",
        lambda: _MAIL + "Content-Type: multipart/mixed; boundary=b\n\n" + "--b\n\nx\n" * 10**5,
        "more than 100 parts",
    ),
    "mail, headers": ("import", lambda: _MAIL + "To: c\n" * 10**5, "over 1,000 headers"),
    "mail, parameters": (
        "import",
        lambda: _MAIL + 'Content-Type: text/plain; a="' + ";" * 10**6 + "\n\n",
        "over 4,000 letters",
    ),
    "mail, lines": ("import", lambda: _MAIL + "\n" * 2_000_001, "over 2,000,000 lines"),
    "mailbox": ("import", lambda: f"From a 1:00\n{_MAIL}\n" * 10_001, "over 10,000 mails"),
    **_text_cases("picks.csv"),
    **_text_cases("channels.tbl"),
    **_text_cases("200325.213458.000"),
    **_text_cases("jma.txt"),
    **_text_cases("pmon.out"),
    "information": ("import", lambda: SAMPLES["information.txt"] + "\n" * 2_000_001, "2,000,000"),
    "cells": ("import", lambda: _TABLE + ("," * 9999 + "\n") * 3001, "over 30,000,000 cells"),
    "open quotation": ("import", lambda: _TABLE + '"' + "a\n" * 10**5, "never closed"),
    "digits": ("import", lambda: _TABLE + f"A,{'1' * 9000}x,1\n" * 50, "not a plain decimal"),
    "infinity": ("import", lambda: "time,lat,lon,nst\n2020-01-01 0:00,1,1,-1e999", "too large"),
    "date": ("import", lambda: "time,lat,lon\n" + f"1{'-' * 9000}1,1,1\n" * 50, "too long"),
    "only digits": ("import", lambda: "1" * 10**6, "not miniSEED"),
    "only blanks": ("import", lambda: " \n" * 10**6, "not miniSEED"),
    "only words": ("import", lambda: "Some words, 12:30 and 5.0 more.\n" * 10**5, "not miniSEED"),
    "only noise": ("import", lambda: noise(10**6, step=1e5).tobytes(), "not miniSEED"),
    "layers": ("model", lambda: "top,vp\n" + "1,5\n" * 5001, "1 to 5,000 layers"),
    "structure": ("model", lambda: "35 139 30\n999999999 A\n5 6 7\n", "1 to 5,000 layers"),
    "poles": ("pole-zeros", lambda: "ZEROS 1\nPOLES 9999999999\n", "from 0 to 100"),
    "SAC count": ("import", lambda: _sac(2**31 - 1, 1), "do not fit its NPTS"),
    "SAC days": ("import", lambda: _sac(30_000, 86_400, 30_000), "over 20,000 days"),
    "SAC rate": ("import", lambda: _sac(10, 1e-30), "a rate of 1e+30 Hz"),
    "miniSEED count": ("import", lambda: _mseed3(count=2**31 - 1), "a damaged record"),
    "Steim count": ("import", lambda: _mseed3(2**31 - 1, encoding=11), "a damaged record"),
    "miniSEED rate": ("import", lambda: _mseed3(rate=1e300), "a rate of 1e+300 Hz"),
    "miniSEED json": ("import", lambda: _mseed3(extra=b"[" * 3000), "a damaged header"),
    "miniSEED headers": ("import", lambda: b"000000D " * 10**6, "over 10,000 damaged records"),
    "WIN length": (
        "import",
        lambda: bytes.fromhex("03ffffff 200101000000 0001 4fff 00000000") + bytes(100),
        "no whole second",
    ),
}


def _saved(content, path):
    if content is PIPE:
        return PIPE
    content, size = content if isinstance(content, tuple) else (content, None)
    with path.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.truncate(size)
    return path


def main(folder):
    import obspy  # noqa: F401  (so that the caps count only the reading)

    readers = READERS | {"import": Importer(folder).take}
    loaded = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (loaded + MORE_MEMORY,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
    for name, (reader, make, _) in CASES.items():
        path = _saved(make(), folder / "given")
        used = sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
        resource.setrlimit(resource.RLIMIT_CPU, (int(used) + SECONDS_EACH, hard))
        try:
            outcome = f"taken: {readers[reader](path)}"
        except SeisdialError as error:
            outcome = f"refused: {error}"
        print(json.dumps([name, outcome]), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
