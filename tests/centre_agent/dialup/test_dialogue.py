"""Loggers that misbehave, played by hand in virtual time."""

import pytest

from centre_agent.dialup.collector import PendingRequest
from centre_agent.dialup.logger import LoggerAttempt
from centre_agent.dialup.script import LoggerScript, Step
from centre_agent.home import Home, create_home
from centre_agent.store.schema import Dialup
from hil.line import LineSettings
from hil.virtual import Bench
from protocol.host.portsettings import PortSettings
from protocol.kermit.channel import KermitSettings
from protocol.kermit.sender import Outgoing
from protocol.messages import Done, Fetch
from protocol.mseed import write_mseed
from protocol.spans import ALL_TIME
from tests.kermit_support import Sending, on_cable
from tests.rig_support import Console
from tests.support import noise, segment

RECORDS = write_mseed(segment(noise(3000), stream="XX.LOG..HHZ"))
STEPS = [Step(expect_regex=r"[Pp]ass\w+:", send="hunter2"), Step(expect="$ ", send="go")]


class Call:
    def __init__(self, folder, line=None, **settings):
        create_home(folder)
        self.home, self.bench = Home(folder), Bench()
        self.errand = PendingRequest(Fetch(ALL_TIME))
        entry, script = Dialup(station="XX.LOG", direct=True), LoggerScript(STEPS, **settings)
        self.attempt = LoggerAttempt(self.home, entry, PortSettings(), script, self.errand)
        near, self.far = self.bench.cable(line or LineSettings())
        self.bench.plug(self.attempt.terminal, near)
        self.logger = Console(self.bench, self.far)

    def log_in(self):
        assert self.logger.ask(b"\xff\x00noise Pass", 1) == b""
        assert self.logger.ask(b"word:", 1) == b"hunter2\r"
        assert self.logger.ask(b"\r\n$ ", 1) == b"go\r"

    def send(self, *files):
        self.log_in()
        self.sending = Sending(files, KermitSettings())
        self.bench.plug(on_cable(self.sending), self.far)

    def end(self):
        assert self.bench.run(lambda: self.attempt.terminal.finished)
        with self.home:
            failure = self.attempt.conclude()
            self.archived = self.home.archive.streams()
        return failure


def test_a_missing_prompt_is_named_after_60_s_and_the_password_is_not(tmp_path):
    call = Call(tmp_path)
    call.logger.ask(b"Password:", 1)
    call.logger.type(b"huntes2\r\nhunter2: not found\r\n")
    assert str(call.end()) == "step 2: no '$ ' within 60 s; it last said '...: not found'"
    assert call.bench.now == pytest.approx(60, abs=0.1)


def test_a_transfer_that_never_begins_is_given_600_s(tmp_path):
    call = Call(tmp_path)
    call.log_in()
    assert "no Kermit transfer within 600 s" in str(call.end())


def test_a_transfer_that_overruns_is_stopped_and_not_archived(tmp_path):
    call = Call(tmp_path, transfer_seconds=3)
    call.send(Outgoing("a", [RECORDS]))
    assert "took over 3 s" in str(call.end())
    call.bench.run(seconds=1)
    assert "took over 3 s" in str(call.sending.failure)
    assert (call.archived, call.errand.answer) == ([], None)


def test_a_missing_closing_prompt_does_not_fail_a_complete_transfer(tmp_path, caplog):
    call = Call(tmp_path, closing=[Step(expect="$ ", send="exit")])
    call.send(Outgoing("a", [RECORDS]))
    assert (call.end(), call.errand.answer, call.errand.received) == (None, Done(), 3000)
    assert "closing step 1" in caplog.text


@pytest.mark.parametrize(
    ("data", "text", "words", "streams"),
    [
        (b"\x00\x01 not a waveform", False, "not miniSEED", 0),
        (RECORDS, True, "sent as text", 0),
        (RECORDS[:-100], False, "a truncated record", 1),
    ],
    ids=["unknown", "text", "damaged"],
)
def test_a_complete_file_that_cannot_be_imported_is_kept_aside(
    tmp_path, data, text, words, streams
):
    call = Call(tmp_path / "home")
    call.send(Outgoing("../../../../centre.toml", [data], text))
    assert call.end() is None
    kept, reason = sorted((tmp_path / "home/loggers/XX.LOG/rejected").iterdir())
    assert (kept.read_bytes(), len(call.archived)) == (data, streams)
    assert words in reason.read_text()
    assert str(kept) in call.errand.answer.reason
