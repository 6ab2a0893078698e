import dataclasses
import re
from pkgutil import resolve_name
from typing import get_type_hints

import pytest

from centre_agent import config as centre
from centre_agent.dialup import script
from hil.settings import RigSettings
from protocol.errors import UsageError
from station_agent import config as station
from station_agent.sources import registry
from tests.support import ROOT
from tests.templates import CENTRE, RIG, STATION, template_faults


@pytest.mark.parametrize(
    ("kind", "text", "abridged"),
    [
        (centre.Settings, CENTRE, ["announce"]),
        (station.Settings, STATION, []),
        (RigSettings, RIG, []),
    ],
    ids=["centre", "station", "rig"],
)
def test_the_template_shows_every_setting_and_the_true_defaults(kind, text, abridged):
    assert template_faults(kind, text, abridged) == []


def test_the_check_finds_a_wrong_default_a_missing_setting_and_an_invented_one():
    spoilt = STATION.replace("# lta = 30", "# lta = 40").replace("# rtscts = false", "#")
    assert template_faults(station.Settings, spoilt) == [
        "line.rtscts is not shown",
        "trigger.lta is shown as 40.0, but its default is 30.0",
    ]
    with pytest.raises(UsageError, match=r"unknown setting trigger\.mta"):
        template_faults(station.Settings, STATION.replace("# lta", "# mta"))


def unmentioned(kind, text):
    names = (field.name for field in dataclasses.fields(kind))
    return [name for name in names if not re.search(rf"`{name}`|\b{name}( +=|\]\])", text)]


@pytest.mark.parametrize("source", registry._BUILT_IN.values())
def test_the_manual_names_every_setting_of_a_source(source):
    kind = get_type_hints(resolve_name(source).__init__)["settings"]
    assert unmentioned(kind, (ROOT / "docs/digitizers.md").read_text() + STATION) == []


@pytest.mark.parametrize("kind", [script.LoggerScript, script.Step])
def test_the_manual_names_every_setting_of_a_logger_s_script(kind):
    assert unmentioned(kind, (ROOT / "docs/kermit.md").read_text()) == []
