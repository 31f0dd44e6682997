"""Where the engine's slow work runs: on the spot offline, and on other threads in the service.

Whatever needs a job's result waits for it, so a trial is decided the same however long jobs take.
"""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

Job = Callable[[], Any]
Submit = Callable[[Job], Future[Any]]


def run_now(job: Job) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(job())
    except Exception as error:  # it is kept for whoever takes the result, as on a thread
        future.set_exception(error)
    return future


class Workers(NamedTuple):
    """`trials` prepares each trial and adapts to it. `training` refits classifiers.

    They are apart so that a trial never queues behind a retraining, which can take seconds.
    """

    trials: Submit = run_now
    training: Submit = run_now
