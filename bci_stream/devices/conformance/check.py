"""Take a client through every rule's scene, and give a verdict on each."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bci_stream.config import validated
from bci_stream.devices.conformance.rules import RULES, Rule, moves
from bci_stream.devices.conformance.stand_in import (
    PLACEHOLDER,
    ClientEndedError,
    StandIn,
    playing_to,
)
from bci_stream.errors import UserError
from bci_stream.link.protocol import Request

OBEYS = "Obey a fresh command, although the two computers' clocks differ."
ANNOUNCES = "If you announce yourself, do so in the form that the service takes."
_STARTING_S = 20.0
# After a longer lapse of the checker's own, a client may rightly have stopped or dropped a command.
_MOST_LAPSE_S = 0.2
_TRIES = 4
# These scenes leave a client little time, so a busy computer can make a good one fail once.
_TIMED = ("steady", "silence")


class Verdict(NamedTuple):
    """`outcome` is kept, broken or not tried. `detail` says how or why."""

    rule: str
    words: str
    outcome: str
    detail: str | None = None


def check_client(command: Sequence[str]) -> Iterator[Verdict]:
    """Each rule's verdict, as it is reached."""
    if not any(PLACEHOLDER in word for word in command):
        raise UserError(f"The command must have {PLACEHOLDER} where the client takes its endpoint.")
    with playing_to(command) as service:
        problem = _first_problem(service)
        yield _verdict("obeys", OBEYS, problem)
        for rule in RULES:
            yield Verdict(rule.name, rule.words, "not tried") if problem else _tried(rule, service)
        yield _announcing(service.reports)


def _verdict(rule: str, words: str, problem: str | None) -> Verdict:
    return Verdict(rule, words, "broken" if problem else "kept", problem)


def _first_problem(service: StandIn) -> str | None:
    try:
        if moves(service, _STARTING_S):
            return None
    except ClientEndedError as error:
        return str(error)
    return "it printed no line `move ACTION`. Does it flush its output?"


def _tried(rule: Rule, service: StandIn) -> Verdict:
    try:
        for _ in range(_TRIES):
            if not moves(service):
                return Verdict(rule.name, rule.words, "not tried", "it no longer obeys commands")
            service.wait(0.1)
            service.longest_lapse_s = 0.0
            problem = rule.scene(service)
            if service.longest_lapse_s < _MOST_LAPSE_S and not (problem and rule.name in _TIMED):
                break
    except ClientEndedError as error:
        problem = str(error)
    return _verdict(rule.name, rule.words, problem)


def _announcing(reports: Sequence[bytes]) -> Verdict:
    if not reports:
        detail = "it never did, so the service cannot count its movements or disarm on its loss"
        return Verdict("announces", ANNOUNCES, "not tried", detail)
    try:
        requests = [validated(Request, json.loads(own), "its request") for own in reports]
    except ValueError as error:
        return _verdict("announces", ANNOUNCES, str(error))
    lacking = any(request.do == "device" and request.device is None for request in requests)
    return _verdict("announces", ANNOUNCES, "a request lacks `device`" if lacking else None)


def has_passed(verdicts: Sequence[Verdict]) -> bool:
    """A client need not announce itself, but every other rule must have been tried and kept."""
    return all(
        own.outcome == "kept" or (own.rule, own.outcome) == ("announces", "not tried")
        for own in verdicts
    )
