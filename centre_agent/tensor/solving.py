"""Moment tensors at work: by command, or by themselves once an event's waveforms have come."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy.orm import Session

from centre_agent.events.tensors import TensorResult
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.model import load_model
from centre_agent.formats.quakeml import write_quakeml
from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.archive.exporting import write_file
from centre_agent.store.catalogue import EventSummary, tensors
from centre_agent.store.catalogue.details import event_details
from centre_agent.store.jobs import State
from centre_agent.store.jobs.runner import ClaimedJob
from centre_agent.tensor import waveforms
from centre_agent.tensor.greens import FNET
from centre_agent.tensor.inversion import TooFewStationsError, invert
from centre_agent.tensor.library import Library, Progress
from centre_agent.tensor.plan import Request
from centre_agent.tensor.records import Trace, records_of
from centre_agent.tensor.solution import Solution
from centre_agent.tensor.subevents import Process, deconvolve
from protocol.errors import FormatError, UsageError
from protocol.times import SECOND


@dataclass(frozen=True)
class Analysis:
    solution: Solution
    process: Process | None

    def as_record(self) -> dict[str, Any]:
        process = {"source_process": self.process.as_record()} if self.process else {}
        return self.solution.as_record() | process


def library_of(home: Home, path: Path | None = None, *progress: Progress) -> Library:
    """For the model in `path`; else for that of the settings, or F-net's."""
    if path is None and home.settings.tensor.model:
        path = home.path / home.settings.tensor.model
    try:
        model = load_model(path) if path else FNET
        return Library(home.shared / "greens", model, *progress)
    except FormatError as error:
        raise UsageError(f"the model {path}: {error}") from None


def request_of(h: Hypocentre, **more: Any) -> Request:
    return Request(h.time, h.latitude, h.longitude, h.magnitude, h.depth, **more)


def analyse(
    traces: list[Trace], request: Request, library: Library, *, subevents: bool
) -> Analysis:
    seconds = (waveforms.window_of(request).end - request.time) / SECOND
    solution = invert(*records_of(traces, request.time, request, seconds), request, library)
    return Analysis(solution, deconvolve(solution, library) if subevents else None)


def enter(
    home: Home, analysis: Analysis, event: int | None = None, author: str = ""
) -> EventSummary:
    """With the event that it is of, which is made if there is none; and in that one's folder."""
    request, (depth, _, tensor) = analysis.solution.request, analysis.solution.best
    h = Hypocentre(
        *(request.time, request.latitude, request.longitude, depth, round(tensor.mw, 2), "Mw"),
        author=home.settings.name,
        mechanism=tensor.mechanism,
        region=home.regions.name(request),
    )
    change = TensorResult(h, analysis.as_record(), event, source="mt", author=author)
    (quake,) = CatalogueWriter(home).submit(change).events.values()
    folder = home.event_folder(quake.name)
    (folder / "tensor-process.png").unlink(missing_ok=True)  # of an earlier solution
    for name in ("tensor.json", "tensor.png", "tensor.pdf", "event.xml"):
        write(home, analysis, quake, folder / name)
    return quake


def write(home: Home, analysis: Analysis, quake: EventSummary | None, path: Path) -> list[Path]:
    """By its suffix. A source process in PNG has a file of its own; in PDF, a second page."""
    from centre_agent.plots.style import as_pdf, as_png

    if path.suffix.lower() == ".json":
        return [write_file(path, json.dumps(analysis.as_record(), indent=2).encode())]
    if path.suffix.lower() == ".xml":
        with Session(home.engine) as session:
            return (
                [write_file(path, write_quakeml(event_details(session, [quake])))] if quake else []
            )
    pages = figures(analysis, quake.hypocentre.region if quake else "")
    if path.suffix.lower() == ".pdf":
        return [write_file(path, as_pdf(pages))]
    names = path, path.with_stem(f"{path.stem}-process")
    return [write_file(name, as_png(page)) for name, page in zip(names, pages, strict=False)]


def figures(analysis: Analysis, title: str) -> list[Any]:
    from centre_agent.tensor.plots import process_figure, tensor_figure

    solution, process = analysis.solution, analysis.process
    first = tensor_figure(solution, title)
    return [first, process_figure(solution, process, title)] if process else [first]


def by_itself(home: Home, chore: ClaimedJob) -> None:
    event = chore.job.event_id or 0
    with Session(home.engine) as session:
        h = catalogue.quake(session, event).hypocentre
    if not tensors.qualifies(home.settings.tensor, h):
        chore.end(State.CANCELLED, "the event was revised")
        return
    request, settings = request_of(h, full=home.settings.tensor.full), home.settings.tensor
    try:
        traces = list(waveforms.from_archive(home, request))
        is_large = (h.magnitude or 0) >= settings.subevents_from
        analysis = analyse(traces, request, library_of(home), subevents=is_large)
    except TooFewStationsError as error:
        chore.end(State.EMPTY, str(error))
        return
    if doubts := analysis.solution.doubts:
        chore.end(State.EMPTY, f"the tensor is not to be trusted: {doubts[0]}")
        return
    enter(home, analysis, event)
