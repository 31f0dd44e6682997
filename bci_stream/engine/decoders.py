"""A sitting's decoders as one frozen value: that of the whole window, and each early look's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look


@dataclass(frozen=True)
class Decoders:
    """A `look` is the number of an early look, or None for the whole window."""

    whole: Decoder
    looks: tuple[Look, ...] = ()

    @property
    def all_looks(self) -> tuple[int | None, ...]:
        """From the shortest window to the whole."""
        return (*range(len(self.looks)), None)

    def of(self, look: int | None) -> Decoder:
        return self.whole if look is None else self.looks[look].decoder

    def replacing(self, look: int | None, decoder: Decoder) -> Self:
        if look is None:
            return replace(self, whole=decoder)
        changed = replace(self.looks[look], decoder=decoder)
        return replace(self, looks=(*self.looks[:look], changed, *self.looks[look + 1 :]))

    def each(self, change: Callable[[Decoder], Decoder]) -> Self:
        looks = tuple(replace(look, decoder=change(look.decoder)) for look in self.looks)
        return replace(self, whole=change(self.whole), looks=looks)
