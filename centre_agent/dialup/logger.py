"""One call to another maker's logger."""

from collections.abc import Callable

from centre_agent.dialup.call import BaseAttempt
from centre_agent.dialup.collector import PendingRequest
from centre_agent.dialup.dialogue import Dialogue
from centre_agent.dialup.intake import Intake
from centre_agent.dialup.script import LoggerScript
from centre_agent.home import Home
from centre_agent.store.schema import Dialup
from protocol.errors import SeisdialError
from protocol.host.portsettings import PortSettings
from protocol.kermit.channel import KermitSettings
from protocol.messages import Done, Failure, Fetch
from protocol.terminal import Conversation


class LoggerAttempt(BaseAttempt):
    """Files are imported once the line is free. Until then, progress is told in bytes."""

    def __init__(
        self,
        home: Home,
        entry: Dialup,
        line: PortSettings,
        script: LoggerScript,
        errand: PendingRequest,
        progressed: Callable[[PendingRequest], None] = lambda errand: None,
    ) -> None:
        super().__init__(home, entry, line)
        assert isinstance(errand.request, Fetch)
        self._script, self._errand, self._fetch = script, errand, errand.request
        self._progressed = progressed
        self._dialogue: Dialogue | None = None
        self._samples = 0

    @property
    def samples(self) -> int:
        return self._samples

    @property
    def bytes_received(self) -> int:
        return self._dialogue.bytes_received if self._dialogue else 0

    def conclude(self, port_failure: Exception | None = None) -> Exception | None:
        dialogue, errand = self._dialogue, self._errand
        if dialogue is None:
            return self._log(self.terminal.failure or port_failure)
        if port_failure:
            dialogue.abort(port_failure)
        failure, intake = dialogue.failure, Intake(self._home, self._station)
        try:
            for file in dialogue.receiver.files:
                intake.take(file)
            if dialogue.complete:
                intake.remember(self._fetch)
        except (OSError, SeisdialError) as error:
            failure = error
        self._samples = intake.added.new + intake.added.duplicate
        errand.received += self._samples
        errand.added += intake.added
        if intake.rejections and not failure:  # another call would bring the same file
            more = len(intake.rejections) - 1
            errand.answer = Failure(intake.rejections[0] + f", beside {more} more" * bool(more))
            self._log(SeisdialError(errand.answer.reason))
            return None
        if not failure:
            errand.answer = Done(0)
        return self._log(failure or self.terminal.failure)

    def _start(self, speed: int | None, now: float) -> Conversation:
        line = self._line
        settings = KermitSettings(line.path, min(line.baud, speed or line.baud), line.silence)
        self._dialogue = Dialogue(self._script, self._station, self._fetch, settings, self._show)
        return self._dialogue

    def _show(self, received: int, expected: int) -> None:
        self._progressed(PendingRequest(self._fetch, received, expected))
