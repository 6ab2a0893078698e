import re
from dataclasses import replace
from email.message import EmailMessage

import pytest

from centre_agent.feeds.intake import Intake, KeptAsideError
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.quakeml import write_quakeml
from centre_agent.store.schema import Job
from centre_agent.store.schema.catalogue import Origin
from protocol.times import DAY, SECOND
from tests.centre_support import (
    BOSO,
    BOSO_TIME,
    TOKYO_BAY,
    letter,
    open_home,
    quakes,
    rows,
    windows,
)

LISTS = """
[mail]
host = "127.0.0.1"
sender = "centre@net.example"
[[mailing_list]]
name = "all"
to = ["all@net.example"]
[[mailing_list]]
name = "big"
to = ["big@net.example"]
rule = [{min_magnitude = 5}]
[bulletins]
senders = ["*@Agency.example"]
"""


@pytest.fixture
def home(tmp_path, database):
    with open_home(tmp_path, database + LISTS) as home:
        yield home


def take(home, data):
    return Intake(home).take(data.encode() if isinstance(data, str) else data, "test").summary


def alerts(home):
    return [job.detail["list"] for job in rows(home, Job, kind="mail")]


def table(*rows):
    return "id,time,lat,lon,mag,author\n" + "\n".join(rows)


def test_a_bulletin_queues_its_windows_at_once_and_a_repeat_changes_nothing(home):
    assert take(home, BOSO).endswith("1 new event, 2 windows queued, 1 alert to send")
    assert take(home, letter(BOSO, Date="Wed, 29 Jun 94 11:32:28 JST")).endswith(
        "1 event known already"
    )
    assert [(j.station, j.end - j.start, j.due - j.end) for j in windows(home)] == [
        (station, 470 * SECOND, 3 * SECOND) for station in ("XX.FAR", "XX.NEAR")
    ]
    assert (alerts(home), len(rows(home, Origin))) == (["all"], 1)


def test_revisions_update_one_event_its_windows_and_its_audience(home):
    def lengths(state):
        return [
            (job.end - job.start) // SECOND for job in windows(home, state=state, station="XX.NEAR")
        ]

    take(home, BOSO)
    take(home, BOSO.replace("59.66", "58.10"))
    assert lengths("waiting") == [470]
    take(home, BOSO.replace("M 4.7", "M 5.1"))
    assert (lengths("waiting"), lengths("cancelled"), alerts(home)) == (
        [500],
        [470],
        ["all", "big"],
    )
    take(home, BOSO)  # late, by another way
    assert [(quake.name, quake.hypocentre.magnitude) for quake in quakes(home)] == [
        ("19940629T020159", 5.1)
    ]
    take(home, BOSO.replace("M 4.7", "M 2.7"))
    assert lengths("waiting") == []
    take(home, BOSO.replace("M 4.7", "M 5.2"))
    assert (lengths("waiting"), alerts(home)) == ([500], ["all", "big"])


def test_an_older_or_lesser_report_does_not_displace_a_better_one(home):
    take(home, letter(BOSO, Date="29 Jun 1994 03:00 +0000"))
    take(home, letter(BOSO.replace("M 4.7", "M 4.1"), Date="29 Jun 1994 02:30 +0000"))
    take(home, BOSO.replace(" M 4.7", ""))
    (quake,) = quakes(home)
    assert quake.hypocentre.magnitude == 4.7
    reviewed = replace(quake.hypocentre, magnitude=5.1, reviewed=True)
    take(home, write_quakeml([("theirs", reviewed)]))
    take(home, BOSO.replace("M 4.7", "M 4.2"))
    assert quakes(home)[0].hypocentre.magnitude == 5.1
    take(home, write_quakeml([("theirs", replace(reviewed, withdrawn=True))]))
    assert (quakes(home), windows(home, state="waiting")) == ([], [])


def test_close_aftershocks_stay_apart_and_a_reference_follows_a_big_revision(home):
    take(home, table("a,1994-06-29 02:00:00,35,139,3,X"))
    take(home, table("b,1994-06-29 02:00:02,35,139,3,X"))
    take(home, table("a,1994-06-29 02:00:30,37,141,4,X", "a,1995-01-01 00:00:00,35,139,1,X"))
    take(home, table(",1994-06-29 01:00:00,35,139,1,", ",1994-06-29 01:00:01,35,139,1,"))
    take(home, table("q,1994-06-29 02:00:03,35.1,139,3.3,Y"))
    assert [quake.hypocentre.magnitude for quake in quakes(home)] == [1, 1, 3.3, 4, 1]


def test_an_old_event_is_not_announced_and_waits_behind_the_new(home):
    home.clock.time = BOSO_TIME + DAY + SECOND
    assert take(home, BOSO).endswith("2 windows queued, 1 event too old to announce")
    assert (alerts(home), {job.priority for job in windows(home)}) == ([], {10})


@pytest.mark.parametrize("charset", ["iso-2022-jp", "shift_jis", "utf-16"])
def test_bulletins_in_any_part_of_a_mail(home, charset):
    message = EmailMessage()
    message["From"], message["Subject"] = "地震 <Locator@agency.example>", "震源"
    message.set_content(f"自動処理\n{BOSO}", charset=charset, cte="base64")
    message.add_alternative("<p>Something else</p>", subtype="html")
    message.add_attachment(
        table("a,1994-06-29 01:00:00,35,139,3,X").encode(), "text", "csv", filename="a"
    )
    assert "2 new events" in take(home, bytes(message))


def test_html_and_a_whole_mailbox(home):
    html = letter(TOKYO_BAY.replace("\n", "<br>").replace(" ", "&nbsp;"), Content_Type="text/html")
    mailbox = b"".join(
        b"From a@b Wed Jun 29 11:32:28 1994\n%s\n\n" % m for m in (letter(BOSO), html)
    )
    assert (take(home, mailbox), len(quakes(home))) == ("mailbox, 2 mails", 2)


def test_unrelated_mail_and_bounces_are_ignored(home):
    assert "no bulletin" in take(home, letter("Lunch?", "friend@else.example", "Friday"))
    assert "bounce" in take(home, letter(BOSO, Return_Path="<>"))
    assert (quakes(home), home.rejected.exists()) == ([], False)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (letter(BOSO, "someone@else.example"), "not in bulletins.senders"),
        (letter(BOSO, '"a@agency.example" <someone@else.example>'), "not in bulletins.senders"),
        (letter("Sorry, the locator is down."), "it has none"),
        (letter(BOSO.replace("06/29", "06/39")), "not a date"),
        (b"<q:quakeml><event", "faulty QuakeML"),
    ],
)
def test_what_cannot_be_taken_is_kept_with_the_reason(home, data, reason):
    with pytest.raises(KeptAsideError, match=reason):
        take(home, data)
    kept, why = sorted(home.rejected.iterdir())
    assert (kept.read_bytes(), reason in why.read_text(), quakes(home)) == (data, True, [])


def magnitudes(home):
    return [quake.hypocentre.magnitude for quake in quakes(home)]


def test_replies_quotations_and_our_own_alerts_revise_nothing(home):
    take(home, BOSO)
    other = BOSO.replace("M 4.7", "M 2.0")
    for data in (
        letter(other, subject="Away", Auto_Submitted="auto-replied"),
        letter(other, subject="RE: ## Earthquake Information ##"),
        letter("Look:\n" + "".join(f"> {line}\n" for line in other.splitlines()), subject="Hm"),
        letter(other, "centre@net.example"),
    ):
        assert "ignored" in take(home, data)
    assert magnitudes(home) == [4.7]


def test_headers_that_have_lost_their_indents(home):
    assert "1 new event" in take(home, b"Received: by a\nid 1; Wed, 29 Jun 94\n" + letter(BOSO))


def test_a_growing_list_without_ids_keeps_its_events_apart(home):
    main, after = ",1994-06-29 02:00:00,35,139,6,", ",1994-06-29 02:00:05,35.3,139,2,"
    take(home, table(main))
    take(home, table(after, main))
    assert (magnitudes(home), len(windows(home, state="waiting"))) == ([6, 2], 2)


def test_an_author_may_go_back_and_may_withdraw_only_its_own_word(home):
    def say(author, magnitude, minute, status=""):
        header = "id,time,lat,lon,mag,author,updated,status\n1,1994-06-29 02:00,35,139"
        take(
            home,
            f"{header},{magnitude},{author},1994-06-29 02:{minute},{status}",
        )
        return magnitudes(home)

    assert [say("A", 4, 10), say("A", 2, 11), say("A", 4, 12), say("A", 2, 11)] == [
        [4],
        [2],
        [4],
        [4],
    ]
    assert [say("B", 5, 13), say("B", "", 14, "reviewed"), say("B", 5, 15, "deleted")] == [
        [5],
        [5],
        [4],
    ]
    assert len(windows(home, state="waiting")) == 2
    assert [say("A", 4, 16, "deleted"), say("A", 4, 17)] == [[], [4]]


def test_quakeml_may_withdraw_by_reference_alone_and_make_up_event_types(home):
    document = write_quakeml([("x", Hypocentre(BOSO_TIME, 35, 139, 10, 4))]).decode()
    take(home, document.replace("<origin ", "<type>quarry</type><origin "))
    assert magnitudes(home) == [4]
    take(
        home, re.sub("(?s)<preferredOriginID.*</magnitude>", "<type>not existing</type>", document)
    )
    assert magnitudes(home) == []


@pytest.mark.parametrize(
    ("inside", "beside"),
    [
        ("<creationInfo><creationTime>9999-01-01T00:00:00</creationTime></creationInfo>", ""),
        ("", '<event publicID="smi:local/faulty"/>'),
    ],
)
def test_a_withdrawal_counts_despite_a_wild_date_or_a_faulty_neighbour(home, inside, beside):
    document = write_quakeml([("x", Hypocentre(BOSO_TIME, 35, 139, 10, 4))]).decode()
    take(home, document)
    withdrawal = f"<type>not existing</type>{inside}</event>{beside}"
    take(home, re.sub("(?s)<preferredOriginID.*</event>", withdrawal, document))
    assert magnitudes(home) == []


def test_an_event_under_another_series_of_names_is_the_same(home):
    take(home, table("us7000,1994-06-29 02:00:00,35,139,4,us"))
    (quake,) = quakes(home)
    take(home, write_quakeml([(quake.name, replace(quake.hypocentre, latitude=35.1))]))
    take(home, table(f"{quake.name},1994-06-29 02:00:01,35,139,4,us"))
    assert (magnitudes(home), alerts(home)) == ([4], ["all"])


def test_an_event_years_ahead_is_kept_but_not_acted_on(home):
    assert "in the future" in take(home, BOSO.replace("1994", "2062"))
    assert (magnitudes(home), rows(home, Job)) == ([4.7], [])
