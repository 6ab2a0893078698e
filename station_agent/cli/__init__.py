"""The `seisdial-station` command."""

import os
from collections.abc import Sequence

from protocol.host.cli import dispatch
from station_agent.cli import import_, init, provision, run, status


def main(argv: Sequence[str] | None = None) -> int:
    # The station does no linear algebra, and NumPy's idle threads would only cost memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return dispatch(
        "seisdial-station",
        "Records seismic data, and gives it to the centre when it calls.",
        {"init": init, "import": import_, "run": run, "status": status, "provision": provision},
        argv,
    )
