"""Score a session from the decisions that it recorded, without deciding anything again."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from bci_stream.config import Settings
from bci_stream.engine.model import Model
from bci_stream.evaluation.scoring import Evaluation, add_file
from bci_stream.events import ChartPoint, Command, Decision, Event, Shift
from bci_stream.recordings.recording import Recording
from bci_stream.safety.gate import LIVE_ONLY
from bci_stream.store.sessions.journal import LineReader
from bci_stream.store.sessions.layout import MESSAGES

Recorded = Decision | Shift | ChartPoint
# A decided cue may lie this far outside its file, as its window opens later.
_OUTSIDE_S = 10.0


def score_record(
    folder: Path, model: Model, parts: Sequence[Recording], settings: Settings, count: int
) -> Evaluation:
    """Score the first `count` of the `parts` that the session's last `model` ran on."""
    settings, result = settings.over(model.settings), Evaluation(model)
    by_part = _by_part(_of_last_model(folder), parts)
    for part, events in zip(parts[:count], by_part, strict=False):
        run = part.engine_input(settings, model.montage)
        add_file(result, part, run, _as_if_armed(events, model, settings), settings)
    result.notes[:0] = filter(None, [result.against_rest.warning])
    return result


def _of_last_model(folder: Path) -> list[Recorded]:
    events: list[Recorded] = []
    trial, chart = -1, None
    for line in filter(None, LineReader(folder / MESSAGES).new_lines()):
        with suppress(ValueError, KeyError):  # a damaged line
            if line["topic"] == "decision":
                decision = Decision.model_validate(line)
                if decision.trial <= trial:  # each model counts its decisions from 0
                    events = []
                trial = decision.trial
                events.append(decision)
            elif line["topic"] == "shift":
                events.append(Shift.model_validate(line))
            elif line["topic"] == "status" and line["chart"] not in (None, chart):
                events.append(ChartPoint.model_validate(chart := line["chart"]))
    return events


def _by_part(events: Sequence[Recorded], parts: Sequence[Recording]) -> list[list[Recorded]]:
    """A decision belongs to the first part whose time it fits, from the last decision's on."""
    spans = [(float(part.stamps.min()), float(part.stamps.max())) for part in parts]
    found: list[list[Recorded]] = [[] for _ in parts]
    current, has_decided = 0, False
    for event in events if parts else ():
        own = current
        if isinstance(event, Decision):
            onset = event.onset
            away_s = [max(first - onset, onset - last, 0.0) for first, last in spans[current:]]
            own += away_s.index(min(away_s))
            if event.label:  # a withheld cue may have any stamp
                current, has_decided = own, has_decided or min(away_s) < _OUTSIDE_S
        found[own].append(event)
    is_an_earlier_models = not has_decided and any(
        isinstance(event, Decision) and event.label for event in events
    )
    return [[] for _ in parts] if is_an_earlier_models else found


def _as_if_armed(events: Sequence[Recorded], model: Model, settings: Settings) -> Iterator[Event]:
    """The events, with a command for each decision that failed no condition of its own."""
    refractory_s = settings.refractory_s or model.decoder.recipe.refractory_s
    last_s, is_spent = -math.inf, False
    for event in events:
        if not isinstance(event, Decision) or event.label is None:
            yield event
            continue
        refusals = {code: why for code, why in event.refusals.items() if code not in LIVE_ONLY}
        decided_s = 0.0 if model.is_self_paced else event.decided_s or model.task.window_s[1]
        at_s = event.onset + decided_s
        # The earliest records hold only the first refusal, so what lay behind it is not known.
        is_sure = not refusals and (bool(event.refusals) or event.no_command is None)
        # While disarmed, the service did not count commands toward its rules for the next one.
        is_new = event.no_command is None or (not is_spent and at_s - last_s >= refractory_s)
        is_spent = model.is_self_paced and is_sure
        if not (is_sure and is_new):
            first = next(iter(refusals.values()), event.no_command)
            yield event.model_copy(update={"refusals": refusals, "no_command": first})
            continue
        last_s, evidence = at_s, event.evidence
        action = max(evidence, key=evidence.__getitem__) if evidence else event.label
        yield event.model_copy(update={"refusals": {}, "no_command": None, "action": action})
        yield Command(action=action, ttl_ms=settings.ttl_ms, onset=at_s)
