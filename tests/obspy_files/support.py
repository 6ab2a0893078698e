"""Finds ObsPy's files, and holds each to its expected outcome."""

import re
from collections import Counter
from contextlib import closing
from functools import cache
from pathlib import Path

import obspy
import pytest

from protocol.errors import FormatError
from tests.input_support import Importer

ROOT = Path(obspy.__file__).parent


@cache
def shipped():
    """Every file of the installed ObsPy that is not its code."""
    paths = (path for path in ROOT.rglob("*") if path.suffix not in (".py", ".pyc", ".so"))
    return sorted(path for path in paths if path.is_file())


def beginning_with(sign):
    """The files that have this pattern in their first 8 kB. Our code has no say in it."""
    return [path for path in shipped() if re.search(sign, _head(path))]


@cache
def _head(path):
    with path.open("rb") as file:
        return file.read(8192)


def named(table, path):
    """The key of `table` under which one of the patterns names the file."""
    return next((why for why, names in table.items() if any(map(path.match, names.split()))), None)


def import_each(folder, kind, paths, compare, refused, in_part, options=()):
    """Import each file into an empty home, and count the outcomes.

    `refused` and `in_part` name, by the words of our message, the files that are refused whole or
    taken only in part. `compare(importer, path, kind)` checks the others, and may name the outcome.
    """
    counts = Counter()
    with closing(Importer(folder, options)) as importer:
        for path in paths:
            try:
                if words := named(refused, path):
                    with pytest.raises(FormatError, match=words):
                        importer.take(path)
                    counts["refused"] += 1
                    continue
                problems, words = importer.take(path).problems, named(in_part, path)
                assert words in problems[0] if words else not problems
                counts[compare(importer, path, kind) or "same"] += 1
            except BaseException as error:
                error.add_note(str(path.relative_to(ROOT)))
                raise
    print(f"\n{kind}: {counts.total()} files, {dict(counts)}")
    return counts
