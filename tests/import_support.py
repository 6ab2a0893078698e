"""Small files for `import`, ways to pack and save them, and what has come of them."""

import io
import tarfile
import zipfile
from pathlib import Path

from centre_agent.home import Home
from protocol.spans import ALL_TIME

STATIONS = "station,latitude,longitude\n" + "".join(
    f"XX.S{n},{36 + n % 2 / 5},{139 + n // 2 / 5}\n" for n in range(4)
)
PICKS = "event_id,station,phase,time\n" + "".join(
    f"a,XX.S{n},{phase},2020-05-06T07:08:{second}Z\n"
    for n in range(4)
    for phase, second in (("P", 48), ("S", 50.2))
)
# One second of channel 0200 at 1 Hz, and its table.
WIN = bytes.fromhex("00000012 200506160800 0200 1001 00000007")
WIN_TABLE = "0200 1 0 ASO U 1 16 200 m/s 1 0.7 0 1e-6 36.6 139.4 720\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            if isinstance(content, Path):
                info.type, info.linkname, content = tarfile.SYMTYPE, str(content), b""
            info.size = len(content := content.encode() if isinstance(content, str) else content)
            archive.addfile(info, io.BytesIO(content))
    return file.getvalue()


def save(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def held():
    with Home(Path("home")) as home:
        parts = (p for s in home.archive.streams() for p in home.archive.read(s, ALL_TIME))
        return {str(part.stream): part.samples.tolist() for part in parts}
