"""What the operator's page says about the state of the rig, in the therapist's words."""

from typing import Any

from bci_stream.reasons import Code
from bci_stream.therapy.words import for_reason, for_warning, plain

Json = dict[str, Any]
_TITLES = {
    "waiting": "No amplifier",
    "stalled": "Amplifier silent",
    "lagging": "EEG is late",
    "bad-signal": "Bad signal",
}
_PASSING = {Code.STARTING: "Starting", Code.MEASURING: "Measuring the EEG"}
_NO_SERVICE = "No service is running, so nothing is decoded. Ask your technician to start it."


def notices(snapshot: Json) -> Json:
    """`trouble` is why nothing can be decided. Each notice has its `words`, and its `details`."""
    status, rig = snapshot["status"], snapshot["rig"]
    troubles: dict[str, str] = rig["troubles"] if rig else {}
    device = status and status["device"]
    problems = [why for part, why in troubles.items() if part.startswith("The device")]
    problems += [device["problem"]] if device and device["problem"] else []
    warnings = [*(status["warnings"] if status else ()), *problems[:1]]
    return {
        "trouble": _trouble(snapshot, troubles),
        "warnings": [{"words": for_warning(own), "details": own} for own in warnings],
        "is_device_lost": bool(problems),
    }


def why_not(decision: Json) -> str:
    """Why a decision gave no command. That it was disarmed comes last, as the page shows that."""
    codes = sorted(decision["refusals"], key=lambda code: code == "armed")
    return for_reason(codes[0]).happened if codes else ""


def _trouble(snapshot: Json, troubles: dict[str, str]) -> Json | None:
    status, rig = snapshot["status"], snapshot["rig"]
    details = " ".join(f"{part}: {why}" for part, why in troubles.items())
    if status and status["state"] == "ready":
        return None
    if rig and not rig["has_file"]:
        return _notice("Not set up")
    if not status and rig:
        words = "The rig cannot start. Check its answers in Set-up." if troubles else None
        return _notice("Starting", words, details)
    if not status:
        return _notice(
            "No service", _NO_SERVICE, f"Start bci-stream run for {snapshot['endpoint']}"
        )
    if title := _PASSING.get(status["reason_code"]):
        return _notice(title)
    words = str(for_reason(status["reason_code"], status["reason"]))
    if status["state"] == "waiting" and rig:
        after = "Next participant, and check Set-up" if status["participant"] else "Set-up"
        words += f" If it is on, press {after}."
    title = _TITLES.get(status["state"], plain(status["state"]))
    return _notice(title, words, f"{status['reason']} {details}".strip())


def _notice(title: str, words: str | None = None, details: str = "") -> Json:
    return {"title": title, "words": words, "details": details}
