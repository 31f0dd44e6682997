"""Read what a sitting wrote down: the service's messages, and the console's log of the protocol."""

from dataclasses import dataclass, field
from math import inf
from pathlib import Path

from bci_stream.events import STOP, Command, Decision, Movement, Outcome
from bci_stream.reasons import Code
from bci_stream.store.sessions.journal import JOURNAL, LATEST_S, Entry, LineReader, as_entry
from bci_stream.store.sessions.layout import MESSAGES
from bci_stream.therapy.folders import Json

# A trial that is spoilt may still be decided for about this long.
_DECIDING_S = 5.0


class TimedDecision(Decision):
    """A decision, with the Unix time at which it was published."""

    time: float


@dataclass
class Journal:
    """`trials` are the decisions on cues, and `windows` the self-paced ones."""

    trials: list[TimedDecision] = field(default_factory=list)
    windows: list[TimedDecision] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    stops: list[Command] = field(default_factory=list)
    movements: list[Movement] = field(default_factory=list)
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # by the movement's id
    devices: set[str] = field(default_factory=set)
    log: list[Entry] = field(default_factory=list)
    first_s: float | None = None
    last_s: float | None = None
    damaged_lines: int = 0

    def calibrations(self) -> list[tuple[float, float]]:
        """When a protocol's calibration was under way, in Unix time."""
        spans: list[tuple[float, float]] = []
        calibrating = False
        for entry in self.log:
            if entry.event in ("start", "finish", "cut-short", "resume"):
                if spans and spans[-1][1] == inf:
                    spans[-1] = spans[-1][0], entry.time
                calibrating = entry.calibrating if entry.event == "start" else calibrating
                if calibrating and entry.event in ("start", "resume"):
                    spans.append((entry.time, inf))
        return spans

    def spoilt_trials(self) -> list[TimedDecision]:
        """The decisions on trials that the protocol's log marks as spoilt.

        The recording has `spoilt` markers too, but not while the amplifier was disconnected.
        """
        found, standing = [], []
        for entry in self.log:
            if entry.event == "cue":
                standing.append(entry)
            elif entry.event == "spoilt" and standing:
                cue = standing.pop()
                after = (t for t in self.trials if cue.time <= t.time < entry.time + _DECIDING_S)
                cued_again = (e.time for e in self.log if e.event == "cue" and e.time > cue.time)
                if (first := next(after, None)) and first.time < next(cued_again, inf):
                    found.append(first)
        return found


class JournalReader:
    """Reads a sitting's journals, also while they are being written."""

    def __init__(self, folder: Path) -> None:
        self.journal = Journal()
        self._messages, self._entries = LineReader(folder / MESSAGES), LineReader(folder / JOURNAL)
        self._by_model: list[list[TimedDecision]] = [[]]
        self._is_new = True

    def catch_up(self) -> bool:
        """Bring `journal` up to date, and return whether anything that counts has changed."""
        journal, devices = self.journal, len(self.journal.devices)
        for line in self._messages.new_lines():
            try:
                self._add_message(line or {})
            except (ValueError, KeyError, TypeError):
                journal.damaged_lines += 1
        entries = list(map(as_entry, self._entries.new_lines()))
        journal.log += filter(None, entries)
        journal.damaged_lines += entries.count(None)
        is_new, self._is_new = self._is_new or len(journal.devices) > devices, False
        if is_new:
            journal.trials, journal.windows = [], []
            for decisions in self._by_model:
                sliding = any(each.evidence is not None or each.cue is None for each in decisions)
                (journal.windows if sliding else journal.trials).extend(decisions)
        return is_new or bool(entries)

    def _add_message(self, line: Json) -> None:
        journal = self.journal
        if not 0 <= (time_s := float(line["time"])) <= LATEST_S:
            raise ValueError("not a time")
        journal.first_s, journal.last_s = journal.first_s or time_s, time_s
        self._is_new |= line["topic"] in ("decision", "command", "movement", "outcome")
        match line["topic"]:
            case "decision":
                self._add_decision(line)
            case "command":
                command = Command.model_validate(line)
                (journal.stops if command.action == STOP else journal.commands).append(command)
            case "movement":
                movement = Movement.model_validate(line)
                # A device repeats its news to a service that has restarted.
                if movement.id is None or all(movement.id != own.id for own in journal.movements):
                    journal.movements.append(movement)
                journal.devices.add(movement.device)
            case "outcome":
                outcome = Outcome.model_validate(line)
                journal.outcomes.setdefault(outcome.id, outcome)
            case "status":
                devices = filter(None, line.get("devices") or [line.get("device")])
                journal.devices.update(str(own["name"]) for own in devices if own["present"])

    def _add_decision(self, line: Json) -> None:
        # In a recording without reason codes, only this sentence shows a withdrawal.
        if "reason_code" not in line and "the cue was withdrawn" in (line.get("reason") or ""):
            line["reason_code"] = Code.WITHDRAWN
        decision = TimedDecision.model_validate(line)
        # Each model counts its decisions from 0.
        if self._by_model[-1] and decision.trial <= self._by_model[-1][-1].trial:
            self._by_model.append([])
        self._by_model[-1].append(decision)


def read_journal(folder: Path) -> Journal:
    reader = JournalReader(folder)
    reader.catch_up()
    return reader.journal
