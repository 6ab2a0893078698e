"""The machinery that serves the module paths and names of earlier releases."""

import ast
import importlib
import pickle
import subprocess
import sys

import pytest

from centre_agent.store import schema
from centre_agent.store.archive import dayfile
from tests.support import ROOT

PACKAGES = ("protocol", "station_agent", "centre_agent")


def table(package):
    return importlib.import_module(f"{package}._released")


def in_a_new_process(code):
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_every_form_of_import_finds_the_same_objects():
    in_a_new_process(
        """
import centre_agent.bulletins.feeds.serial
import centre_agent.source.plan as plan
from centre_agent.dialup.visit import *
from centre_agent.store import chores
from centre_agent.store.schema import Recording
from centre_agent.service import serve
from centre_agent import dialup, feeds, service, store, tensor

assert centre_agent.bulletins.feeds.serial.Ear is feeds.serial.SerialListener
assert plan.Request is tensor.plan.Request
assert Visit is dialup.manual.ManualCall
assert chores.Chores is store.jobs.runner.JobRunner
assert Recording is store.schema.TriggerRow
assert serve is service.running.serve
assert store.cron.times_passed is store.jobs.cron.times_passed
"""
    )


def test_the_tables_are_loaded_only_for_an_old_name():
    in_a_new_process(
        """
import sys
import centre_agent.service.running, station_agent.service

assert not [name for name in sys.modules if "_released" in name]
from station_agent.desk import Desk
assert [name for name in sys.modules if "_released" in name] == ["station_agent._released"]
"""
    )


def test_what_never_was_is_still_refused():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("centre_agent.bulletins.nothing")
    with pytest.raises(AttributeError, match="has no attribute 'Nothing'"):
        _ = importlib.import_module("centre_agent.store.dayfile").Nothing
    assert not hasattr(schema, "Nothing")


def test_setting_a_constant_by_its_old_path_takes_effect(monkeypatch):
    monkeypatch.setattr("centre_agent.store.dayfile.MAX_EXTENT", 512)
    assert dayfile.MAX_EXTENT == 512


def test_old_pickles_load():
    assert pickle.loads(b"ccentre_agent.store.schema\nTurn\n.") is schema.StationQueue


@pytest.mark.parametrize("package", PACKAGES)
def test_every_entry_leads_somewhere(package):
    for old in table(package).MODULES:
        module = importlib.import_module(f"{package}.{old}")
        assert hasattr(module, "__file__") or hasattr(module, "__path__")
    for old, new in table(package).NAMES.items():
        found = [
            getattr(importlib.import_module(f"{package}.{module}"), name)
            for module, name in (old.split(":"), new.split(":"))
        ]
        assert found[0] is found[1]


def test_the_project_imports_no_old_name():
    """mypy holds the source to this as well, but does not see the tests."""
    old = {
        f"{package}.{key.replace(':', '.')}"
        for package in PACKAGES
        for key in (*table(package).NAMES, *table(package).MODULES)
        if not (path := ROOT.joinpath(package, *key.split("."))).with_suffix(".py").exists()
        and not (path / "__init__.py").exists()
    }
    used = [
        f"{path.relative_to(ROOT)}: {node.module}.{alias.name}"
        for folder in (*PACKAGES, "hil", "tests")
        for path in (ROOT / folder).rglob("*.py")
        if "compatibility" not in path.parts
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if old & {node.module, f"{node.module}.{alias.name}"}
    ]
    assert old
    assert not used
