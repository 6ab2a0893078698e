"""What `import` prints: a line for a file, a total for a folder, and a bar on a terminal."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from centre_agent.feeds.folders import Outcome, Walk
from centre_agent.store.archive import Added
from centre_agent.store.imported import Imported
from centre_agent.store.importing import summarise
from protocol.errors import FormatError
from protocol.streams import StreamId
from protocol.text import counted

_PROBLEMS_SHOWN = 10
# Of lines that say the same, but for their names and numbers.
_ALIKE_SHOWN, _ALIKE_FAULTS_SHOWN = 10, 50
_LABEL_WIDTH = 40


class Report:
    """Of one named file or folder."""

    def __init__(self, label: str, *, is_verbose: bool, dry_run: bool) -> None:
        self._label, self._is_verbose, self._dry_run = label, is_verbose, dry_run
        self._alike, self._added, self._taken, self._faulty = Counter[str](), Added(), 0, 0
        self._refused = self._hidden = 0
        self.streams: set[StreamId] = set()

    @property
    def is_whole(self) -> bool:
        return not (self._faulty or self._refused)

    def add(self, outcome: Outcome) -> None:
        label, result = outcome
        if isinstance(result, FormatError):
            self._refused += 1
            text, is_sound = f"not imported: {result}", False
        else:
            self._taken += 1
            self._faulty += bool(result.problems)
            self._added += result.added
            self.streams |= result.streams
            text, is_sound = _described(result), not result.problems
        self._alike[shape := re.sub(r"\S*[\dA-Z]\S*", "", text.partition("\n")[0])] += 1
        if (
            self._alike[shape] > (_ALIKE_SHOWN if is_sound else _ALIKE_FAULTS_SHOWN)
            and not self._is_verbose
        ):
            self._hidden += 1
        else:
            print(f"{label}: {text}", file=sys.stdout if is_sound else sys.stderr, flush=True)

    def close(self, walk: Walk) -> None:
        if not (walk.is_several and self._taken + self._hidden):
            return
        total = counted(self._taken, "file")
        if self.streams:
            total = summarise(total, self.streams, self._added, dry_run=self._dry_run)
        parts = (
            (self._faulty, f"{self._faulty:,} only in part"),
            (self._refused, f"{self._refused:,} not imported"),
            (walk.passed_over, f"passed over {walk.passed_over:,} hidden, linked or our own"),
            (self._hidden, f"{counted(self._hidden, 'more line')} like those above (-v shows all)"),
        )
        line = "; ".join([f"{self._label}: {total}", *(words for count, words in parts if count)])
        print(line, file=sys.stdout if self.is_whole else sys.stderr, flush=True)


def _described(imported: Imported) -> str:
    parts = [imported.summary, *imported.remarks]
    if skipped := imported.problems[:_PROBLEMS_SHOWN]:
        if more := len(imported.problems) - len(skipped):
            skipped.append(f"and {more} more")
        parts.append(f"skipped {'; '.join(skipped)}")
    return "; ".join(parts) + "".join(f"\n  {line}" for line in imported.details)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """It is told a file's name, and how much of all is done, from 0 to 1."""
    if not sys.stderr.isatty():
        yield lambda label, done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    def show(label: str, done: float) -> None:
        name = escape(label[-_LABEL_WIDTH:].ljust(_LABEL_WIDTH))
        bar.update(task, description=name, completed=max(done, bar.tasks[0].completed))

    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Importing", total=1)
        yield show
