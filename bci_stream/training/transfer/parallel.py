"""Spread work over this machine's cores with joblib, or over a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from bci_stream.errors import UserError
from bci_stream.extras import optional

_CONNECT_S = 10
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """Runs work in local `jobs` (0 is one for each core), or on a Dask `scheduler`'s cluster."""

    jobs: int = 0
    scheduler: str | None = None

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """The results in order, as they come."""
        work = partial(_on_one_thread, work)
        if self.scheduler is None:
            from joblib import Parallel, delayed

            parallel = Parallel(self.jobs or -1, return_as="generator")
            yield from parallel(delayed(work)(item) for item in items)
            return
        dask = optional("distributed", "A Dask scheduler")
        try:
            client = dask.Client(self.scheduler, timeout=_CONNECT_S)
        except (OSError, ValueError) as error:
            raise UserError(
                f"No Dask scheduler answers at {self.scheduler}. Check the address."
            ) from error
        with client:
            for future in client.map(work, items, pure=False):
                yield future.result()


def _on_one_thread(work: Callable[[Item], Result], item: Item) -> Result:
    with threadpool_limits(1):
        return work(item)
