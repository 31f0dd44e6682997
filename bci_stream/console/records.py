"""What the page can ask about participants and their records."""

from typing import TYPE_CHECKING, Any

from bci_stream.config import Settings
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError

if TYPE_CHECKING:
    from bci_stream.console.actions import Actions

RECORD_ACTIONS: frozenset[str] = frozenset()


class Records:
    def __init__(self, settings: Settings, watcher: Watcher, actions: "Actions") -> None:
        self._settings, self._watcher, self._actions = settings, watcher, actions

    async def carry_out(self, request: dict[str, Any]) -> dict[str, Any]:
        raise UserError(f"The console cannot do {request['do']!r}.")
