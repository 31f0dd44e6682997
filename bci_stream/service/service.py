"""Start the service's threads, and end them all when any one ends."""

import gc
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import structlog
import zmq
from threadpoolctl import threadpool_limits

from bci_stream.config import Settings
from bci_stream.link.control import serve
from bci_stream.link.sockets import bind, control_endpoint, serving
from bci_stream.lsl.network import confine
from bci_stream.service.control.models import beginning
from bci_stream.service.loop import Loop
from bci_stream.service.publishing.notify import notify
from bci_stream.service.publishing.outputs import Outputs
from bci_stream.service.requests import Requests
from bci_stream.store.participants import check_spelling

_JOIN_S = 10.0
_SAVING_S = 60.0
# The longest that the loop waits for a worker to let go of Python's lock. The default is 5 ms.
_SWITCH_S = 0.001
log = structlog.get_logger()


def run_service(
    settings: Settings,
    model: Path | None,
    stop: threading.Event,
    started: Callable[[], None] = lambda: None,
) -> bool:
    """Run until `stop` is set. The result is False if a thread died, or could not finish."""
    if settings.participant:
        check_spelling(settings.sessions, settings.participant)
    reach = confine(settings.network)
    loaded, interrupted, started_with = beginning(settings, model)
    if interrupted:
        settings = settings.model_copy(update={"participant": interrupted.participant})
    died = threading.Event()

    def on_death(hook: threading.ExceptHookArgs) -> None:
        name = hook.thread.name if hook.thread else None
        log.error("a thread died", thread=name, exc_info=hook.exc_value)
        died.set()
        stop.set()

    threading.excepthook = on_death
    sys.setswitchinterval(_SWITCH_S)
    # The matrices are small: a second BLAS thread costs more in wake-ups than it saves.
    with (
        serving(settings) as context,
        threadpool_limits(1),
        ThreadPoolExecutor(1) as retrainer,
        ThreadPoolExecutor(1) as trial_worker,
    ):
        publisher = bind(context, zmq.PUB, settings.publish, settings)
        control = bind(context, zmq.ROUTER, control_endpoint(settings), settings)
        outputs = Outputs(publisher, settings, interrupted, started_with)
        loop = Loop(settings, loaded, outputs, retrainer, stop, reach, interrupted, trial_worker)
        threads = [
            recording := _start("recorder", outputs.recorder.run),
            _start("control", lambda: serve(control, Requests(loop), stop)),
            _start("finder", loop.finder.run),
        ]
        log.info("started", publish=settings.publish, control=control_endpoint(settings))
        gc.freeze()  # a full garbage collection over the imported libraries would stall a decision
        notify("READY=1")
        started()
        try:
            loop.run()
        finally:
            notify("STOPPING=1")
            stop.set()
            outputs.close()
            loop.finder.want(True)
            for thread in threads:
                thread.join(_SAVING_S if thread is recording else _JOIN_S)
            if recording.is_alive():
                log.error("the recording is incomplete", cause="the disk did not take it in time")
                died.set()
            loop.finder.close()
    return not died.is_set()


def _start(name: str, work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name=name, daemon=True)
    thread.start()
    return thread
