"""Keep a rig's programs running, and end them all together."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, Queue

import structlog

from bci_stream.config import Settings
from bci_stream.devices.device import stop_in_place_of_driver
from bci_stream.devices.profile import Profile, read_profile
from bci_stream.errors import UserError, listing
from bci_stream.identity import identity_of
from bci_stream.link.control import ask
from bci_stream.rig.endpoint import reserved
from bci_stream.rig.file import Rig, read_rig
from bci_stream.rig.part import Assignment, Json, Part
from bci_stream.service.publishing.notify import notify

_TURN_S = 0.05
_ENDING_S = 12.0
# Only the operator arms a rig, and a service waits for its amplifier.
_FIXED: Json = {"armed": False, "rearm": False, "keep_waiting": True}
log = structlog.get_logger()


@contextmanager
def as_own_rig(path: Path, given: Settings) -> Iterator[Settings]:
    """The `given` settings, with the rig's identity and endpoints that are reserved for it."""
    in_file = read_rig(path).settings if path.exists() else {}
    with reserved(Settings(**in_file | given.model_dump(exclude_unset=True))) as own:
        fixed = {"publish": own.publish, "control": own.control}
        yield given.model_copy(update=fixed | {"rig": own.rig or identity_of(str(path))})


class Supervisor:
    def __init__(self, path: Path, given: Settings, port: int, opened: Callable[[], None]) -> None:
        """`given` overrides the rig's settings, and has its identity and endpoints.

        `opened` is called once the console serves.
        """
        self._path, self._given = path, given.model_dump(mode="json", exclude_unset=True)
        self._opened: Callable[[], None] | None = opened
        # Not a SimpleQueue, whose timed wait can last for ever: see service/control/inbox.py.
        self._messages: Queue[Json] = Queue()
        # For each driver that has died, the thread that is stopping its device.
        self._stopping: dict[Part, threading.Thread] = {}
        self._parts = self._parts_of(read_rig(path) if path.exists() else Rig())
        job = {"settings": self._values, "port": port, "rig": str(path)}
        self._console = self._part(Assignment("console", "The console", job))
        self._told: Json | None = None

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                self._tend()
                with suppress(Empty):
                    self._take(self._messages.get(timeout=_TURN_S), stop)
                notify("WATCHDOG=1")
        finally:
            notify("STOPPING=1")
            self._end([*self._parts, self._console])

    def _tend(self) -> None:
        for part in (*self._parts, self._console):
            if self._is_being_stopped(part):  # its successor would find the port busy
                continue
            if (status := part.tend()) is not None:
                log.error("a part has stopped", part=part.assignment.title, status=status)
                self._stop_device(part)
                threading.Thread(target=self._disarm, args=(part.assignment,), daemon=True).start()
        troubles = {part.assignment.title: part.trouble for part in self._parts if part.trouble}
        if troubles != self._told:
            self._console.tell({"troubles": troubles})
            self._told = troubles

    def _take(self, message: Json, stop: threading.Event) -> None:
        match message.get("event"):
            case "serving":
                self._told = None
                notify("READY=1")
                opened, self._opened = self._opened, None
                if opened:
                    opened()
            case "rig-changed":
                try:
                    parts = self._parts_of(read_rig(self._path))
                except UserError as error:
                    log.error("the rig stays as it was", cause=str(error))
                    return
                # The service restarts too, so that it forgets a device that was taken away.
                self._end(self._parts)
                self._parts = parts
            case "switch-off":
                stop.set()

    def _stop_device(self, dead: Part) -> None:
        """A killed driver sent no stop, and its successor takes a second or more to start."""
        if profile := dead.assignment.job.get("profile"):
            stop = partial(stop_in_place_of_driver, Profile(**profile))
            self._stopping[dead] = threading.Thread(target=stop, daemon=True)
            self._stopping[dead].start()

    def _is_being_stopped(self, part: Part) -> bool:
        return part in self._stopping and self._stopping[part].is_alive()

    def _end(self, parts: Sequence[Part]) -> None:
        """Each driver stops its device as it ends. If it hangs or is killed, that is done here."""
        deadline = time.monotonic() + _ENDING_S
        for part in parts:
            part.ask_to_end()
        waiting = list(parts)
        while waiting or any(map(self._is_being_stopped, parts)):
            for part in list(waiting):
                if not part.is_running or time.monotonic() > deadline:
                    waiting.remove(part)
                    if part.kill():
                        self._stop_device(part)
            notify("WATCHDOG=1")
            time.sleep(_TURN_S)
        self._stopping.clear()

    def _disarm(self, dead: Assignment) -> None:
        """The service would notice too, but only after a lease or a device's silence."""
        with suppress(UserError):  # it was the service that stopped, and it starts disarmed
            ask(self._settings, "disarm", why=f"{dead.title.lower():.100} had to be restarted")

    def _parts_of(self, rig: Rig) -> list[Part]:
        given = {key: value for key, value in self._given.items() if value != {}}
        own = Settings(**rig.settings).model_dump(mode="json", exclude_unset=True)
        self._values = values = own | given | _FIXED
        if overruled := [
            key for key in _FIXED if (own | given).get(key, _FIXED[key]) != _FIXED[key]
        ]:
            log.warning("a rig always starts disarmed, and waits", ignored=listing(overruled))
        self._settings = Settings(**values)
        assignments = []
        if rig.amplifier:
            from bci_stream.bridge.boards import board_name

            stream = rig.amplifier.name or board_name(rig.amplifier.board)
            amplifier = rig.amplifier.model_dump(mode="json") | {"name": stream}
            job: Json = {"settings": values, "amplifier": amplifier}
            assignments.append(Assignment("bridge", "The amplifier", job))
            values = {"stream": stream} | values
        assignments.append(Assignment("run", "The service", {"settings": values}))
        for name in rig.devices:
            # The job has the profile itself: the file may be half edited when a stop is needed.
            job = {
                "settings": values,
                "profile": read_profile(self._path.parent / name).model_dump(),
            }
            assignments.append(Assignment("device", f"The device {Path(name).stem}", job))
        return list(map(self._part, assignments))

    def _part(self, assignment: Assignment) -> Part:
        def hear(message: Json) -> None:
            if usb_id := message.get("usb_id"):  # so that no successor drives another device
                assignment.job["profile"]["usb_id"] = usb_id
            self._messages.put(message)

        return Part(assignment, self._path.parent, hear)
