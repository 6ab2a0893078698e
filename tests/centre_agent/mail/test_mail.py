import io
import zipfile
from contextlib import ExitStack
from functools import partial

import numpy as np
import obspy
import pytest

from centre_agent.earth.mechanism import Mechanism
from centre_agent.feeds.intake import Intake, KeptAsideError
from centre_agent.mail.alerts import post_daily_lists
from centre_agent.mail.beachball import beach_ball
from centre_agent.mail.courier import call_webhook, send_mail
from centre_agent.monitoring.attention import concerns, raise_alarms
from centre_agent.store.schema import Job
from protocol.times import DAY, SECOND
from tests.centre_support import BOSO, PostOffice, letter, open_home, quakes, rows, web_server
from tests.support import T0, noise, segment

DUTY = '[[mailing_list]]\nname = "duty"\nto = ["a@net.example", "b@net.example"]\n'
REQUESTS = '[requests]\nsenders = ["*@uni.example"]\nmost_mb = 0.1\nmost_per_day = 3\n'


@pytest.fixture
def office(tmp_path):
    with PostOffice(tmp_path) as office:
        yield office


@pytest.fixture
def make(tmp_path, office):
    with ExitStack() as stack:
        yield lambda before="", after=DUTY: stack.enter_context(
            open_home(tmp_path / "centre", before + office.settings + after)
        )


def take(home, data):
    return Intake(home).take(data.encode() if isinstance(data, str) else data, "test").summary


def flush(home, kind="mail"):
    chores = home.chores(kind, partial(send_mail if kind == "mail" else call_webhook, home))
    while chores.do_next():
        pass


def ask(home, body, sender="student@uni.example", **headers):
    summary = take(home, letter(body, sender, "Waveform request", **headers))
    flush(home)
    return summary


def test_an_alert_has_all_its_parts_and_another_centre_can_read_it(
    make, office, tmp_path, database
):
    home = make(database + 'timezone = "Asia/Tokyo"\n')
    take(home, BOSO.replace("M 4.7", "M 4.4"))
    take(home, BOSO)
    flush(home)
    (message,) = office.received
    assert message["Subject"] == "## Earthquake Information ## M4.7 NEAR S. COAST OF HONSHU, JAPAN"
    assert (*office.recipients, message["Auto-Submitted"]) == (
        ["a@net.example", "b@net.example"],
        "auto-generated",
    )
    for part in (
        "No seismologist has checked",
        "1994/06/29 11:01:59.66 JST 34.961N 139.866E  51.5KM M 4.7",
        "SOUTHERN BOSO PENINSULA",
        "NST 087 ; NP 083 ; NS 054",
        "P-AXIS AZM= 139.6 , PLUNGE= 16.0",
        "T-AXIS AZM=  49.2 , PLUNGE=  1.2",
        "#####",
    ):
        assert part in message.get_content()
    with open_home(tmp_path / "other") as other:
        take(other, bytes(message))
        ours, theirs = (quakes(each)[0].hypocentre for each in (home, other))
    assert (theirs.time, theirs.mechanism) == (ours.time, ours.mechanism)


def test_the_beach_ball_has_its_quadrants_where_the_fault_puts_them():
    def ball(*plane):
        return [line[4:].ljust(33) for line in beach_ball(Mechanism.of_plane(*plane)).splitlines()]

    left_lateral, thrust = ball(0, 90, 0), ball(0, 45, 90)
    assert [left_lateral[row][column] for row in (5, 11) for column in (10, 22)] == list("-##-")
    assert (thrust[8][16], thrust[6][16], thrust[6][2], thrust[6][30]) == tuple("T#--")


def test_outside_text_stays_out_of_the_headers(make, office):
    home = make()
    take(
        home,
        'time,lat,lon,mag,place,author\n1994-06-29 02:00,35,139,4,"EVIL\nBcc: x@y.example",EVIL',
    )
    flush(home)
    (message,) = office.received
    assert not any("EVIL" in value or "y.example" in value for value in message.values())


def test_mail_waits_through_an_outage_and_each_recipient_gets_it_once(tmp_path, database):
    office = PostOffice(tmp_path)
    settings = database + office.settings + DUTY.replace('"]', '", "c@net.example"]')
    with open_home(tmp_path / "centre", settings) as home:
        take(home, BOSO)
        flush(home)
        assert any("1 mail job held up" in concern.text for concern in concerns(home))
        with office:
            office.refusals = {"b@net.example": "450 Greylisted", "c@net.example": "550 Who?"}
            for _ in range(3):
                home.clock.time += 300 * SECOND
                flush(home)
                office.refusals.pop("b@net.example", None)
        assert office.recipients == [["a@net.example"], ["b@net.example"]]
        assert len({message["Message-ID"] for message in office.received}) == 1
        assert [(j.state, j.note) for j in rows(home, Job, kind="mail")] == [
            ("done", "c@net.example: 550 Who?")
        ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"secret"', '"wrong"', "535"), ("ca_file", "#", "name it as mail.ca_file")],
)
def test_a_wrong_login_or_an_unknown_server_keeps_the_mail(make, office, old, new, cause):
    office.settings = office.settings.replace(old, new)
    take(home := make(), BOSO)
    flush(home)
    (job,) = rows(home, Job, kind="mail")
    assert (office.received, job.state, cause in job.note) == ([], "waiting", True)


def test_a_webhook_is_tried_again_under_the_same_id(make):
    with web_server() as server:
        home = make(after=f'[[mailing_list]]\nname = "chat"\nwebhook = "{server.url}/hook"\n')
        take(home, BOSO)
        for server.status in (503, 200, 200):
            flush(home, "webhook")
            home.clock.time += 60 * SECOND
    first, second = server.requests
    assert (first, first["event"]["magnitude"], first["topic"]) == (second, 4.7, "alerts")


def test_yesterdays_list_goes_out_once_even_if_the_centre_was_down_at_the_time(make, office):
    home = make('timezone = "JST"\n', DUTY + 'topics = ["daily"]\n')
    post_daily_lists(home)
    take(
        home,
        BOSO
        + BOSO.replace("11:01", "23:59").replace("M 4.7", "M 1.0")
        + BOSO.replace("29 11", "30 00"),
    )
    for step in (0, DAY, 0):
        home.clock.time += step
        post_daily_lists(home)
        flush(home)
    (message,) = office.received
    assert message["Subject"] == "Earthquakes of 1994-06-29 (JST): 2"
    assert "23:59:59.66 JST 34.961N 139.866E  51.5KM M 1.0  NEAR S. COAST" in message.get_content()


def test_silent_stations_raise_one_alarm_a_day(make, office):
    home = make(after=DUTY + 'topics = ["alarms"]\n')
    counts = []
    for hours in (25, 2, 23, 2):
        home.clock.time += hours * 3600 * SECOND
        raise_alarms(home)
        flush(home)
        counts.append(
            sum(message.get_content().count("silent since") for message in office.received)
        )
    assert counts == [0, 3, 3, 6]


@pytest.mark.parametrize("kind", ["mseed", "sac"])
def test_a_request_is_answered_with_the_samples_once_and_only_to_its_sender(make, office, kind):
    home = make(after=REQUESTS)
    home.archive.add([segment(noise(6000)), segment(noise(6000), stream="XX.ELSE..HHZ")])
    body = (
        f"Hello,\n\nformat {kind}\nXX TEST -- HH? 2026-01-01 00:00:10 2026-01-01T09:00:20+09:00\n"
    )
    for _ in range(2):
        ask(home, body, Reply_To="victim@else.example", Message_ID="<1@uni.example>")
    (message,) = office.received
    assert (*office.recipients, message["In-Reply-To"]) == (
        ["student@uni.example"],
        "<1@uni.example>",
    )
    data = next(message.iter_attachments()).get_content()
    if kind == "sac":
        (name,) = (packed := zipfile.ZipFile(io.BytesIO(data))).namelist()
        data = packed.read(name)
    (trace,) = obspy.read(io.BytesIO(data))
    assert trace.stats.starttime.ns == T0 + 10 * SECOND
    assert np.array_equal(trace.data, noise(6000)[1000:2000])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("XX TEST * * 2026-01-01 2026-01-02", "more than 0.1 MB"),
        ("XX TEST * * 2026-01-01 2026-01-01T00:15", "more than 0.1 MB"),
        ("XX TEST * * 2025-01-01 2025-01-02", "has none of it"),
        ("XX TEST 2026-01-01 2026-01-02", "not NET STA LOC CHA"),
        ("XX TEST * * 2026-01-02 2026-01-01", "reversed"),
        ("Anything, please", "selects nothing"),
    ],
)
def test_a_request_that_cannot_be_served_is_told_why(make, office, line, cause):
    home = make(after=REQUESTS)
    home.archive.add([segment(noise(300_000))])
    ask(home, line)
    (message,) = office.received
    assert (cause in message.get_content(), list(message.iter_attachments())) == (True, [])


def test_bounces_programs_strangers_and_floods_get_no_answer(make, office):
    home, line = make(after=REQUESTS), "XX TEST * * 2026-01-01 2026-01-02"
    for headers in (
        {"Return_Path": "<>"},
        {"sender": "MAILER-DAEMON@uni.example"},
        {"Content_Type": "multipart/report; boundary=x"},
        {"Auto_Submitted": "auto-replied"},
        {"Precedence": "bulk"},
    ):
        assert "ignored" in ask(home, line, **headers)
    with pytest.raises(KeptAsideError, match=r"not in requests\.senders"):
        ask(home, line, "stranger@else.example")
    assert office.received == []
    for number in range(3):
        ask(home, line, Message_ID=f"<{number}@uni.example>")
    with pytest.raises(KeptAsideError, match="the day's 3 requests"):
        ask(home, line)
    assert len(office.received) == 3


def test_a_wrapped_line_is_served_and_the_lines_passed_over_are_named(make, office):
    home = make(after=REQUESTS)
    home.archive.add([segment(noise(6000))])
    lines = ["I need 2026-01-01.", "XX TEST -- HHZ 2026-01-01T00:00:00", "2026-01-01T00:00:10"]
    ask(home, "\n".join([*lines, "XX TYPO -- HHZ 2026-01-01 2026-01-02"]))
    (message,) = office.received
    assert len(obspy.read(io.BytesIO(next(message.iter_attachments()).get_content()))[0]) == 1000
    assert all(word in message.get_body().get_content() for word in ("I need", "TYPO"))


def test_an_alert_that_a_revision_has_overtaken_waits_until_it_is_true_again(make, office):
    home = make()
    for magnitudes, sent in ((["5.5", "2.0"], 0), (["4.0"], 1), (["4.1"], 1)):
        for magnitude in magnitudes:
            take(home, BOSO.replace("M 4.7", f"M {magnitude}"))
        flush(home)
        assert len(office.received) == sent
