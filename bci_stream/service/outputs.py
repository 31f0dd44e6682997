"""Where a message goes: ZeroMQ first, then the recording, LSL, the metrics and the log."""

import structlog

from bci_stream.config import Settings
from bci_stream.events import Command, Decision, Message, Shift, Status
from bci_stream.link.protocol import Framer
from bci_stream.link.sockets import Socket
from bci_stream.lsl.outlets import text_outlet
from bci_stream.service.prometheus import Metrics
from bci_stream.service.recorder import Recorder
from bci_stream.store.interrupted import InterruptedSitting

log = structlog.get_logger()


class Outputs:
    def __init__(
        self, socket: Socket, settings: Settings, interrupted: InterruptedSitting | None = None
    ) -> None:
        self._socket = socket
        self._framer = Framer()
        self.session = self._framer.session
        self.recorder = Recorder(settings, self.session, interrupted)
        port = settings.metrics_port
        self.metrics = Metrics(settings.metrics_host, port, settings.keep_waiting) if port else None
        self._outlet = text_outlet(settings.lsl_outlet) if settings.lsl_outlet else None
        self._sent: list[tuple[Message, bytes]] = []
        self._status = Status(state="stopped")

    def send(self, message: Message, clock: float | None = None) -> None:
        """Publish now. All else waits for `settle`."""
        frame = self._framer.frame(message, clock)
        self._socket.send(frame)
        self._sent.append((message, frame))

    def settle(self) -> None:
        for message, frame in self._sent:
            self.recorder.put(frame)
            if self._outlet and isinstance(message, Decision | Command):
                self._outlet.push_sample([frame.decode()])
            if self.metrics:
                self.metrics.count(message)
            self._log(message)
        self._sent.clear()

    def close(self) -> None:
        self.settle()
        self.recorder.close()
        if self.metrics:
            self.metrics.close()

    def _log(self, message: Message) -> None:
        if isinstance(message, Status):
            before = self._status
            self._status = message
            reworded = message.state == "waiting" and message.reason != before.reason
            if (message.state, message.armed) != (before.state, before.armed) or reworded:
                log.info(message.state, reason=message.reason, armed=message.armed)
            for warning in set(message.warnings) - set(before.warnings):
                log.warning(warning)
        elif isinstance(message, Command) or (
            isinstance(message, Shift) and message.stage != "warning"
        ):
            log.info(message.topic, **message.model_dump(exclude_none=True))
        elif isinstance(message, Decision):
            log.debug(
                message.topic, trial=message.trial, label=message.label, reason=message.reason
            )
