"""Runs `import` on file after file, each time in an empty home, without making one each time."""

import shutil
import sqlite3
from argparse import ArgumentParser
from contextlib import closing

from centre_agent.cli import import_
from centre_agent.home import Home
from tests.support import T0


class Importer:
    def __init__(self, folder, options=("--timezone", "UTC")):
        (folder / "centre.toml").write_text("")
        self.home = Home(folder, lambda: T0)
        self._database = sqlite3.connect(folder / self.home.settings.database)
        self._empty = sqlite3.connect(":memory:")
        self._database.backup(self._empty)
        import_.add_arguments(parser := ArgumentParser())
        self._args = parser.parse_args([*options, "-"])

    def take(self, path):
        self._empty.backup(self._database)
        shutil.rmtree(self.home.archive.root)
        self.home.archive.root.mkdir()
        return import_.take_file(self.home, self._args, None, str(path))

    def rows(self, table, columns="*"):
        return self._database.execute(f"select {columns} from {table}").fetchall()

    def close(self):
        with self.home, closing(self._database), closing(self._empty):
            pass
