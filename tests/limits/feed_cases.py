"""Too much, too deep and too slow, from the servers and folders that the centre reads."""

import json
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from email.message import EmailMessage
from itertools import chain, count, repeat

import pytest

from centre_agent.config.detect import Peer
from centre_agent.config.feeds import FolderFeed, ImapFeed, SerialFeed
from centre_agent.config.mail import MailServer
from centre_agent.feeds.folder import Folder, Maildir
from centre_agent.feeds.imap import Imap
from centre_agent.feeds.intake import MOST_BYTES, Intake, KeptAsideError
from centre_agent.feeds.serial import Spool
from centre_agent.mail.smtp import sent
from centre_agent.net import meter
from centre_agent.net.http import exchange
from centre_agent.store.schema import Job, TriggerRow
from centre_agent.watch import peers
from protocol.errors import SeisdialError
from protocol.times import DAY, SECOND, format_time
from tests.centre_support import (
    BOSO,
    BOSO_TIME,
    Clock,
    certify,
    letter,
    open_home,
    quakes,
    rows,
    web_server,
)

OK = b"HTTP/1.1 200 OK\r\n"


@pytest.fixture
def home(tmp_path):
    settings = '[requests]\nsenders = ["*@uni.example"]\nmost_per_day = 1\n'
    mail = '[mail]\nhost = "127.0.0.1"\nsender = "centre@net.example"\n'
    with open_home(tmp_path / "home", settings + mail, sites={}) as home:
        yield home


@pytest.fixture(params=["none", "tls"])
def secured(request, tmp_path, monkeypatch):
    """The setting for a client, and the context for its server."""
    if request.param == "none":
        return "none", None
    certify(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(tmp_path / "server.pem")
    return "tls", context


def endless(opening, piece):
    """A gigabyte, which is far beyond the cap on memory."""
    piece *= 2**16 // len(piece) + 1
    return chain([opening], repeat(piece, 2**14))


@contextmanager
def serving(*talks, tls=None):
    """Each connection gets the next talk, which reads a file and yields what to send."""

    def accept():
        client = listener.accept()[0]
        return tls.wrap_socket(client, server_side=True) if tls else client

    def serve():
        for talk in talks:
            with suppress(OSError), accept() as client, client.makefile("rb") as file:
                for piece in talk(file):
                    client.sendall(piece)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        (thread := threading.Thread(target=serve)).start()
        yield listener.getsockname()[1]
        thread.join()


def http(pieces):
    def talk(file):
        list(iter(lambda: file.readline().strip(), b""))
        return pieces

    return talk


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (endless(OK + b"\r\n", b"x"), "over 1 MB; ask for less"),
        (endless(OK, b"A: b\r\n"), "the exchange failed"),
        (endless(b"", b"HTTP/1.1 100 Go on\r\nA: %b\r\n\r\n" % bytes(999)), "over 2,125,000 bytes"),
        (
            endless(OK + b"Transfer-Encoding: chunked\r\n\r\n0\r\n", b"A: %b\r\n" % bytes(999)),
            "over 2,125,000 bytes",
        ),
        (endless(b"HTTP/1.1 500 Oh\r\n\r\n", b"x"), "HTTP 500: x{200}$"),
        ([b"HTTP/1.1 302 Go\r\nLocation: ftp://127.0.0.1:1/\r\n\r\n"], "HTTP 302"),
    ],
    ids=["body", "headers", "continues", "trailers", "error", "another protocol"],
)
def test_an_endless_http_answer_is_refused(answer, words):
    with serving(http(answer), http([OK + b"\r\nfine"])) as port:
        with pytest.raises(SeisdialError, match=words):
            exchange(f"http://127.0.0.1:{port}", most=10**6)
        assert exchange(f"http://127.0.0.1:{port}", most=10**6) == b"fine"


def test_a_redirection_is_followed_without_reading_its_body(secured):
    moved = endless(b"HTTP/1.1 302 Go\r\nLocation: /b\r\nContent-Length: 9999999999\r\n\r\n", b"x")
    with serving(http(moved), http([OK + b"\r\nfine"]), tls=secured[1]) as port:
        assert exchange(f"http{'s' * bool(secured[1])}://127.0.0.1:{port}", most=10) == b"fine"


def test_an_answer_may_be_slow_but_may_not_trickle(monkeypatch):
    monkeypatch.setattr(meter, "monotonic", (clock := Clock(0)))
    steady = meter.Meter(10**7)
    for clock.time in range(100, 3600):
        steady.count(1000)
    monkeypatch.setattr(meter, "monotonic", count(step=121).__next__)
    with serving(http([OK + b"\r\nx"])) as port, pytest.raises(SeisdialError, match="too slow"):
        exchange(f"http://127.0.0.1:{port}", most=10)


def test_an_endless_smtp_reply_is_refused(tmp_path, secured):
    def good(file):
        yield b"220 hello\r\n"
        for line in file:
            if line == b"data\r\n":
                yield b"354 go on\r\n"
                list(iter(file.readline, b".\r\n"))
            yield b"250-%b\r\n" % bytes(5000) * 10 + b"250 fine\r\n"

    def send():
        with sent(server, tmp_path, EmailMessage(), ["b@net.example"]) as refused:
            return refused

    with serving(lambda _: endless(b"", b"220-hello\r\n"), good, tls=secured[1]) as port:
        server = MailServer(
            host="127.0.0.1", port=port, security=secured[0], sender="a@net.example"
        )
        with pytest.raises(SeisdialError, match="over 65,536 bytes"):
            send()
        assert send() == {}


def imap(fetched):
    def talk(file):
        yield b"* OK hello\r\n"
        for line in file:
            yield b"* CAPABILITY IMAP4rev1\r\n* OK [UIDVALIDITY 1] a\r\n" * (b"UID" not in line)
            yield from fetched if b"FETCH" in line else [b"* SEARCH 1\r\n"] * (b"SEARCH" in line)
            yield line.split()[0] + b" OK done\r\n"

    return talk


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ([b"* 1 FETCH (BODY[] {9999999999}\r\n"], "over 51,000,000 bytes"),
        (endless(b"", b"* 1 FETCH (BODY[] {999999}\r\n%b)\r\n" % bytes(999_999)), "51,000,000"),
        (endless(b"", b"* 1 EXISTS\r\n"), "over 100,000 lines"),
        (endless(b"* OK ", b"x"), "more than 1000000 bytes"),
    ],
    ids=["announced", "parts", "lines", "line"],
)
def test_an_endless_imap_answer_is_refused(home, answer, words):
    mail = letter(BOSO)
    with serving(
        imap(answer), imap([b"* 1 FETCH (BODY[] {%d}\r\n%b)\r\n" % (len(mail), mail)])
    ) as at:
        feed = Imap(
            home, ImapFeed(host="127.0.0.1", port=at, security="none", user="a", password="b")
        )
        with pytest.raises((OSError, SeisdialError), match=words):
            feed.poll()
        feed.poll()
        feed.close()
    assert len(quakes(home)) == 1


def test_imap_is_metered_for_each_command_anew(home, secured, monkeypatch):
    monkeypatch.setattr("centre_agent.feeds.imap._LONGEST_ANSWER", 1000)
    security, tls = secured
    with serving(imap([b"* OK %b\r\n" % bytes(1000)]), imap([]), tls=tls) as at:
        feed = Imap(
            home, ImapFeed(host="127.0.0.1", port=at, security=security, user="a", password="b")
        )
        with pytest.raises(OSError, match="over 1,000 bytes"):
            feed.poll()
        for _ in range(20):
            feed.poll()
        feed.close()


@pytest.mark.parametrize(
    ("kind", "part", "data"),
    [(Folder, "", BOSO.encode()), (Maildir, "new", letter(BOSO))],
    ids="ab",
)
def test_a_huge_file_holds_up_no_bulletin(home, kind, part, data):
    (folder := home.path / "in" / part).mkdir(parents=True)
    with (folder / "huge").open("wb") as file:
        file.truncate(10**9)
    (folder / "small").write_bytes(data)
    feed = kind(home, FolderFeed("in"))
    for _ in range(2):
        feed.poll()
    (reason,) = home.path.rglob("*.reason")
    assert ("over 50 MB" in reason.read_text(), len(quakes(home))) == (True, 1)


def test_a_serial_spool_stops_growing_and_keeps_what_it_has(home):
    spool = Spool(home, SerialFeed("/dev/locator"), Clock(0))
    spool.add(BOSO.encode())
    with next((home.path / "spool").iterdir()).open("r+b") as file:
        file.truncate(MOST_BYTES - 1)
        spool.add(b"x")
        with pytest.raises(SeisdialError, match="50 MB wait to be taken"):
            spool.add(b"x")
        assert (file.read(len(BOSO)), file.seek(0, 2)) == (BOSO.encode(), MOST_BYTES)


def test_a_peer_gives_only_so_many_triggers_an_hour_and_the_rest_wait(home, monkeypatch):
    def listed(numbers):
        edges = ("on", "off", "start", "end")
        times = {n: format_time(BOSO_TIME + n * SECOND) for n in numbers}
        records = [{"id": n, "zones": "z" * 5000, **dict.fromkeys(edges, times[n])} for n in times]
        return json.dumps(records).encode()

    monkeypatch.setattr(peers, "_MOST_AN_HOUR", 5)
    with web_server() as server:
        for server.body, words in (
            (b"[" * 10**6, "no list of triggers"),
            (b" " * (10**7 + 1), "over 10 MB"),
            (listed(range(1, 9)), "over 5 triggers in an hour"),
            (listed(range(6, 9)), "over 5 triggers in an hour"),
        ):
            with pytest.raises(SeisdialError, match=words):
                peers.poll(home, Peer(server.url))
        home.clock.time += DAY // 24
        assert peers.poll(home, Peer(server.url))
    assert server.requests[-1] == "/triggers?after=5"
    assert [len(row.zones) for row in rows(home, TriggerRow)] == [1000] * 8


def test_requests_under_ever_new_names_are_limited_too(home):
    def ask(name, lines=1):
        text = "XX * * * 2026-01-01T00:00:00 2026-01-01T00:01:00\n" * lines
        Intake(home).take_letter(letter(text, f"{name}@uni.example", "Waveform request"), "mail")

    for number in range(20):
        ask(number, 1 if number else 10_000)
    assert [len(job.detail["request"]) for job in rows(home, Job, kind="mail")] == [201] + [1] * 19
    with pytest.raises(KeptAsideError, match="the centre has had the day's 20 requests"):
        ask("late")
    home.clock.time += DAY
    ask("late")
    assert len(rows(home, Job, kind="mail")) == 21
