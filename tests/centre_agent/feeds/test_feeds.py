import imaplib
import mailbox
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import obspy
import pytest

from centre_agent.config.feeds import FdsnFeed, FolderFeed, ImapFeed, SerialFeed
from centre_agent.events.writer import CatalogueWriter
from centre_agent.feeds.fdsn import Fdsn
from centre_agent.feeds.folder import Folder, Maildir
from centre_agent.feeds.imap import Imap
from centre_agent.feeds.serial import Spool
from hil.agents import free_port, wait_until
from protocol.errors import SeisdialError
from protocol.times import DAY, SECOND
from tests.centre_support import (
    BOSO,
    BOSO_TIME,
    TOKYO_BAY,
    Clock,
    certify,
    letter,
    open_home,
    quakes,
    web_server,
)
from tests.support import system_program


@pytest.fixture
def home(tmp_path):
    with open_home(tmp_path) as home:
        yield home


def outage(*_):
    raise SeisdialError("the database cannot be used")


def reasons(home):
    return [path.read_text() for path in home.rejected.glob("*.reason")]


def test_a_folder_takes_a_file_once_it_is_whole_and_keeps_it_through_an_outage(home, monkeypatch):
    feed, folder = Folder(home, FolderFeed("in", timezone="UTC")), home.path / "in"
    feed.poll()
    (folder / "a.txt").write_text(BOSO[:110])
    (folder / "b.txt.part").write_text(TOKYO_BAY)
    (folder / "junk").write_bytes(bytes(range(256)))
    feed.poll()
    (folder / "a.txt").write_text(BOSO)
    feed.poll()
    with monkeypatch.context() as patch:
        patch.setattr(CatalogueWriter, "submit", outage)
        with pytest.raises(SeisdialError):
            feed.poll()
    assert quakes(home) == []
    feed.poll()
    assert [quake.hypocentre.time for quake in quakes(home)] == [BOSO_TIME + 9 * 3600 * SECOND]
    assert sorted(os.listdir(folder / "done")) == ["a.txt", "junk"]  # noqa: PTH208
    assert [reason[:8] for reason in reasons(home)] == ["not mail"]


def test_a_maildir(home):
    box = mailbox.Maildir(home.path / "box")
    box.add(letter(BOSO))
    box.add(letter("Lunch?", subject="Friday"))
    Maildir(home, FolderFeed("box")).poll()
    assert [(m.get_subdir(), m.get_flags()) for m in box] == [("cur", "S")] * 2
    assert (len(quakes(home)), reasons(home)) == (1, [])


def test_serial_text_survives_a_restart_a_pause_and_parity(home):
    clock, settings = Clock(0), SerialFeed("/dev/locator", framing="7e1")
    data = bytes(b | b.bit_count() % 2 << 7 for b in BOSO.replace("\n", "\r\n\0").encode())
    Spool(home, settings, clock).add(data[:150])
    spool = Spool(home, settings, clock)
    for clock.time, expected in ((1.9, []), (2, [None])):
        spool.drain()
        assert [quake.hypocentre.stations for quake in quakes(home)] == expected
    spool.add(data[150:] + TOKYO_BAY.encode())
    for clock.time in (4, 5, 70):
        spool.drain()
    assert ([quake.hypocentre.stations for quake in quakes(home)], reasons(home)) == ([87, 86], [])
    spool.add(b"~~~ line noise")
    for clock.time in (72, 73, 200):
        spool.drain()
    assert len(reasons(home)) == 1
    assert [path.read_bytes() for path in (home.path / "spool").iterdir()] == [b""]


def test_an_event_service_is_asked_for_what_an_outage_has_hidden(home):
    def asked():
        url = urlsplit(server.requests[-1])
        return url.path, parse_qs(url.query)

    with web_server() as server:
        settings = FdsnFeed(server.url, {"minmagnitude": 3.5, "includearrivals": True}, hours=1)
        server.status = 204
        Fdsn(home, settings).poll()
        query = {
            "minmagnitude": ["3.5"],
            "includearrivals": ["true"],
            "starttime": ["1994-06-29T01:02:59"],
        }
        assert asked() == ("/fdsnws/event/1/query", query)
        home.clock.time += 3 * DAY
        feed = Fdsn(home, settings)
        for server.status, server.body, cause in (
            (503, b"Busy", "503: Busy"),
            (200, b"<html>", "check the url"),
        ):
            with pytest.raises(SeisdialError, match=cause):
                feed.poll()
        server.body = (
            Path(obspy.__file__).parent / "io/quakeml/tests/data/iris_events.xml"
        ).read_bytes()
        feed.poll()
        assert (asked()[1], len(quakes(home))) == (query, 2)
        feed.poll()
        assert (asked()[1]["starttime"], len(quakes(home))) == (["1994-07-02T01:02:59"], 2)


@pytest.fixture(scope="module")
def dovecot():
    program = system_program("dovecot", "dovecot-imapd")
    folder, plain, secure = Path(tempfile.mkdtemp()), free_port(), free_port()
    folder.chmod(0o777)
    certify(folder)
    user, group = ("nobody", "nogroup") if os.geteuid() == 0 else (folder.owner(), folder.group())
    (folder / "conf").write_text(f"""
base_dir = {folder}/run
state_dir = {folder}/state
log_path = {folder}/log
listen = 127.0.0.1
protocols = imap
ssl_cert = <{folder}/server.pem
ssl_key = <{folder}/server.pem
auth_failure_delay = 0
default_login_user = {user}
default_internal_user = {user}
default_internal_group = {group}
first_valid_uid = 1
mail_location = maildir:{folder}/%u
passdb {{
  driver = static
  args = password=secret nodelay=y
}}
userdb {{
  driver = static
  args = uid={user} gid={group}
}}
service anvil {{
  chroot =
}}
service imap-login {{
  chroot =
  inet_listener imap {{
    port = {plain}
  }}
  inet_listener imaps {{
    port = {secure}
  }}
}}
""")

    def is_up():
        with suppress(OSError), socket.create_connection(("127.0.0.1", plain)):
            return True

    with subprocess.Popen([program, "-F", "-c", folder / "conf"]) as server:
        try:
            wait_until(is_up, "dovecot", 20)
            yield {"starttls": plain, "tls": secure, "ca": str(folder / "ca.pem")}
        finally:
            server.terminate()
    shutil.rmtree(folder, ignore_errors=True)


@pytest.mark.parametrize("security", ["tls", "starttls"])
def test_imap_against_dovecot(home, dovecot, security, monkeypatch):
    settings = ImapFeed(
        host="127.0.0.1",
        port=dovecot[security],
        security=security,
        user=security,
        password="secret",
        ca_file=dovecot["ca"],
    )
    with imaplib.IMAP4("127.0.0.1", dovecot["starttls"]) as person:
        person.login(security, "secret")
        person.append("INBOX", None, None, letter(BOSO))
        person.append("INBOX", r"\Seen", None, letter(BOSO.replace("1994", "1993")))
        feed = Imap(home, settings)
        feed.poll()
        assert len(quakes(home)) == 1
        person.append("INBOX", r"\Seen", None, letter(TOKYO_BAY))
    with monkeypatch.context() as patch:
        patch.setattr(CatalogueWriter, "submit", outage)
        with pytest.raises(SeisdialError):
            feed.poll()
        patch.undo()
        feed.poll()
        patch.setattr(CatalogueWriter, "submit", outage)
        feed.poll()  # nothing comes twice
    feed.close()
    assert len(quakes(home)) == 2
    for change, cause in (
        ({"mailbox": "Lost"}, "Lost"),
        ({"ca_file": None}, "certificate"),
        ({"password": "é"}, "failed"),
    ):
        with pytest.raises((SeisdialError, OSError), match=cause):
            Imap(home, replace(settings, **change)).poll()
