"""Count what the devices did in a sitting: one movement for a command, however many took part."""

from collections import Counter
from collections.abc import Sequence

from pydantic import Field

from bci_stream.events import Movement, Value
from bci_stream.therapy.journal import Journal


class MovementCount(Value):
    """Each movement that was `begun` is `completed`, `cut_short`, or has no outcome yet."""

    begun: int = 0
    completed: dict[str, int] = Field(default_factory=dict)
    """By action."""
    confirmed: int = 0
    """The completed ones whose beginning and release the hardware answered."""
    cut_short: dict[str, int] = Field(default_factory=dict)
    """By reason."""
    not_begun: dict[str, int] = Field(default_factory=dict)
    """Commands that the hardware never confirmed, by reason."""

    @property
    def total(self) -> int:
        """The completed ones. Only these are counted as the participant's movements."""
        return sum(self.completed.values())

    @property
    def in_words(self) -> str:
        """What Run and the reports say beside the `total`.

        >>> MovementCount(begun=4, completed={"grasp": 3}, cut_short={"Stop": 1}).in_words
        'Only sent, not confirmed; 1 more cut short'
        """
        cut_short, not_begun = sum(self.cut_short.values()), sum(self.not_begun.values())
        if self.confirmed == self.total:
            certainty = "Confirmed by the device" if self.total else ""
        else:
            certainty = (
                f"{self.confirmed} confirmed" if self.confirmed else "Only sent, not confirmed"
            )
        others = {
            "more cut short": cut_short,
            "not begun": not_begun,
            "not known to have ended": self.begun - self.total - cut_short,
        }
        parts = [certainty, *(f"{count} {words}" for words, count in others.items() if count)]
        return "; ".join(filter(None, parts))


def count_movements(journal: Journal) -> MovementCount | None:
    """None if no device reported."""
    if not journal.devices:
        return None
    begun = [own for action in _actions(journal) for own in _of_one_device(journal, action)]
    completed = [own for own in begun if _is_completed(journal, own)]
    outcomes = [journal.outcomes[own.id] for own in begun if own.id in journal.outcomes and own.id]
    confirmed = {own.id for own in outcomes if own.confirmed}
    unbegun = (own for own in journal.outcomes.values() if own.ending == "not-begun")
    return MovementCount(
        begun=len(begun),
        completed=Counter(own.action for own in completed),
        confirmed=sum(own.confirmed and own.id in confirmed for own in completed),
        cut_short=Counter(own.reason or "" for own in outcomes if own.ending != "completed"),
        not_begun=Counter(own.reason or "" for own in unbegun),
    )


def _actions(journal: Journal) -> Sequence[str]:
    return list(dict.fromkeys(own.action for own in journal.movements))


def _of_one_device(journal: Journal, action: str) -> list[Movement]:
    """The movements of the device that began the most. Of equals, that which completed fewest."""
    by_device: dict[str, list[Movement]] = {}
    for movement in journal.movements:
        if movement.action == action:
            by_device.setdefault(movement.device, []).append(movement)
    return max(
        by_device.values(),
        key=lambda own: (len(own), -sum(_is_completed(journal, each) for each in own)),
    )


def _is_completed(journal: Journal, movement: Movement) -> bool:
    """A device that never says how its movements end is taken at its word that it made them."""
    if movement.id is None:
        return True
    return movement.id in journal.outcomes and journal.outcomes[movement.id].ending == "completed"
