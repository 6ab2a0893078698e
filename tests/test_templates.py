import pytest

from centre_agent import config as centre
from hil.settings import RigSettings
from protocol.errors import UsageError
from station_agent import config as station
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
