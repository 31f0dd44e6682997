"""A MOABB dataset's subjects, each split into earlier and later runs when it is needed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bci_stream.errors import UserError
from bci_stream.extras import optional
from bci_stream.recordings.recording import Recording

# The runs of one session, or a single run.
Block = list[Recording]


@dataclass(frozen=True)
class SubjectHalf:
    """A subject's earlier or later runs. It holds no EEG, so it is cheap to send to a worker."""

    dataset: Any
    subject: Any
    later: bool

    def read(self) -> list[Recording]:
        earlier, later = _split(self._blocks(), self.dataset.event_id)
        if not later:
            raise UserError(
                f"Subject {self.subject} has no later run of the same classes to test on. "
                "Pick another dataset."
            )
        return later if self.later else earlier

    def _blocks(self) -> list[Block]:
        """One block per session, or per run if there is one session. Uncued runs are skipped."""
        from bci_stream.recordings.mne_formats.reader import from_mne

        try:
            sessions = self.dataset.get_data(subjects=[self.subject])[self.subject]
        except Exception as error:  # downloads fail in many ways
            raise UserError(
                f"MOABB cannot load subject {self.subject}: {error!r:.150}. Check the network."
            ) from error
        blocks = []
        for session, raws in sessions.items():
            runs = [from_mne(raw, f"{self.subject}/{session}/{run}") for run, raw in raws.items()]
            if cued := [run for run in runs if events_in([run], self.dataset.event_id)]:
                blocks.append(cued)
        return [[run] for run in blocks[0]] if len(blocks) == 1 else blocks


def open_dataset(name: str) -> Any:
    optional("moabb", "A MOABB dataset")
    from moabb import datasets

    if not isinstance(kind := getattr(datasets, name, None), type):
        raise UserError(f"MOABB has no dataset {name!r}. Give a name such as BNCI2014_001.")
    try:
        return kind()
    except Exception as error:  # some need arguments, or the network
        raise UserError(f"MOABB cannot open {name}: {error!r:.150}. Pick another.") from error


def events_in(runs: Iterable[Recording], events: Iterable[str]) -> frozenset[str]:
    return frozenset(events) & {marker.text for run in runs for marker in run.markers}


def _split(blocks: Sequence[Block], events: Iterable[str]) -> tuple[Block, Block]:
    """Split the blocks into an earlier and a later half.

    If the halves would differ in their classes, group the blocks by the classes that they hold, and
    halve each group instead.
    """
    earlier, later = _halves(blocks)
    if events_in(earlier, events) == events_in(later, events):
        return earlier, later
    kinds: dict[frozenset[str], list[Block]] = {}
    for block in blocks:
        kinds.setdefault(events_in(block, events), []).append(block)
    earlier, later = [], []
    for alike in kinds.values():
        first, second = _halves(alike)
        earlier += first
        later += second
    return earlier, later


def _halves(blocks: Sequence[Block]) -> tuple[Block, Block]:
    half = (len(blocks) + 1) // 2
    earlier = [run for block in blocks[:half] for run in block]
    later = [run for block in blocks[half:] for run in block]
    return earlier, later
