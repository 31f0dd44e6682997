"""The real loop under requests, stalls, clock steps, streams, failing writes, a moving device,
a hand on a bad wire, a second rig and a person who does nothing, in any order.

The test keeps its own account of what really happened, and holds each command against it.
`scripts/endurance/sequences.py` runs many more sequences.
"""

import errno
import os
import re
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, event, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from bci_stream import UserError, limits
from bci_stream.sources.streams import CONSOLE_CUES, bridged_id, console_id
from tests.support.virtual import (
    TICK_S,
    WINDOW_S,
    Amplifier,
    Bench,
    Cues,
    Stimulator,
    trained_with_rest,
)
from tests.support.wired import LEASE_S, Hand

CLASSES = st.sampled_from(["left", "right"])
SECONDS = st.sampled_from([0.1, 0.4, 0.7, 1.2, 2.5])
STEPS_S = st.sampled_from([-20.0, -6.0, -2.0, -0.7, 0.7, 3.0, 6.0, 700.0])
DELAYS = [0, 0.3, 0.7, 4]
DELAYS_S = st.sampled_from(DELAYS)
SENDERS = st.sampled_from(["amplifier", "cues"])
WIRES = st.sampled_from(
    [{}, {"lost": 0.2}, {"lost": 0.6}, {"lost": 1.0}, {"is_mute": True}, {"is_plugged_in": False}]
)
SPOILINGS = st.sampled_from([None, "noise", np.nan, 0.0, 50.0])
UPSETS = [
    ("stop", {"overtaken": st.booleans()}),
    ("pause_the_service", {"seconds": SECONDS, "slept": st.booleans()}),
    ("delay", {"which": SENDERS, "seconds": DELAYS_S}),
    ("step_a_clock", {"which": SENDERS, "seconds": STEPS_S}),
    ("lose_samples", {"seconds": SECONDS}),
    ("spoil", {"how": SPOILINGS}),
    ("restart_the_amplifier", {"seconds": SECONDS}),
    ("restart_the_cues", {}),
    ("another_rig_asks", {"do": st.sampled_from(["arm", "disarm"])}),
]
# How far a window may lie from its cue, and a tick for rounding.
PLACE_S = 0.5 + 2 * TICK_S


@seed(int(os.environ.get("BCI_STREAM_TEST_SEED", 0)))
class AnyOrder(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.cleanup = ExitStack()
        self.disk = self.cleanup.enter_context(ExitStack())
        self.lab = self.neighbour = self.device = self.hand = None
        self.checked = 0
        self.allowed, self.lease_until, self.arms = False, None, []
        self.cued, self.last_move_at = [], -np.inf

    @initialize(
        rearm=st.booleans(),
        cued_only=st.booleans(),
        markers_name=st.sampled_from(["cues", "amp-markers"]),
        named=st.booleans(),
        has_rest=st.booleans(),
    )
    def start(self, rearm, cued_only, markers_name, named, has_rest):
        sessions = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()))
        names = {"stream": "amp", "markers": markers_name} if named else {}
        self.has_rest, model = has_rest, trained_with_rest() if has_rest else None
        lab = Bench(
            model,
            markers_name,
            sessions=sessions,
            rearm=rearm,
            cued_only=cued_only,
            rig="ours",
            **names,
        )
        self.lab, self.ours = self.cleanup.enter_context(lab), [lab.amplifier]
        self.arm(lease="", answered=True)

    # The operator.

    @rule(lease=st.sampled_from(["", "page"]), answered=st.booleans())
    def arm(self, lease, answered, **fields):
        connection = self.lab.loop.connection
        if connection and connection.inlet.stream.info is self.lab.amplifier:
            self.arms.append((self.lab.send("arm", lease=lease, **fields), lease))
            if answered:
                self.lab.turn()
                self.note_arms()

    @rule(overtaken=st.booleans())
    def stop(self, overtaken):
        """An arm that was begun before the Stop may arrive after it."""
        begun_at = self.lab.now - 0.01
        self.note_arms()
        self.lab.send("disarm")
        self.allowed, self.arms = False, []
        if overtaken:
            assert "Stop came after" in self.lab.ask("arm", clock=begun_at)

    @rule()
    def renew(self):
        if isinstance(self.lab.ask("renew", lease="page"), dict) and self.lease_until:
            assert self.lab.now <= self.lease_until + 1e-6
            self.lease_until = self.lab.now + limits.LEASE_S

    @rule(do=st.sampled_from(["freeze", "thaw", "reset", "describe", "split", "truth", "load"]))
    def request(self, do):
        self.lab.ask(
            do, **{"truth": {"label": "left"}, "load": {"path": "no such model"}}.get(do, {})
        )

    @rule(name=st.sampled_from(["amp", "absent", ""]))
    def choose_stream(self, name):
        self.lab.ask("connect", stream=name)
        self.allowed, self.arms = False, []

    # The person, and the passing of time.

    @rule(cue=CLASSES, intent=CLASSES, seconds=st.sampled_from([0.0, 0.6, 1.2, 1.5]))
    def cue(self, cue, intent, seconds):
        self.lab.amplifier.intent = intent
        self.lab.cues.cue(cue)
        self.cued.append((self.lab.now, cue))
        self.wait(seconds)

    @rule(data=st.data(), cue=CLASSES, rearmed=st.booleans(), at_s=st.sampled_from([0, 0.5, 1.2]))
    def upset_a_trial(self, data, cue, rearmed, at_s):
        """Left to chance, few upsets would fall in an armed trial."""
        if rearmed:
            self.arm(data.draw(st.sampled_from(["", "page"])), answered=True)
        self.cue(cue, cue, at_s)
        upset, choices = data.draw(st.sampled_from(UPSETS))
        getattr(self, upset)(**data.draw(st.fixed_dictionaries(choices), upset))
        self.wait(1.5 - at_s)

    @rule(cue=CLASSES, rearmed=st.booleans(), after_s=SECONDS)
    def whole_trial(self, cue, rearmed, after_s):
        self.wait(after_s)
        if rearmed:
            self.arm("", answered=True)
        self.cue(cue, cue, 1.6)

    @precondition(lambda self: self.has_rest)
    @rule(cues=st.lists(st.sampled_from(["left", "right", "rest"]), min_size=12, max_size=12))
    def do_nothing(self, cues):
        """However the cues are labelled, and although each is to be learnt from."""
        self.a_clean_trial_commands()
        self.lab.ask("set", changes={"supervised": True})
        before = len(self.lab.moves)
        for cue in cues:
            self.cue(cue, None, 1.4)
        self.lab.ask("set", changes={"supervised": False})
        assert len(self.lab.moves) - before <= 3

    @rule(seconds=SECONDS)
    def wait(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.lab.wait(TICK_S)
            self.every_command_was_right()

    @rule(seconds=SECONDS, slept=st.booleans())
    def pause_the_service(self, seconds, slept):
        self.lab.wait(seconds, paused=True)
        self.lab.slept_s += 3 * slept

    # The amplifier and the cue program.

    @rule(which=SENDERS, seconds=DELAYS_S)
    def delay(self, which, seconds):
        getattr(self.lab, which).delay_s = seconds

    @rule(which=SENDERS, seconds=STEPS_S)
    def step_a_clock(self, which, seconds):
        sender = getattr(self.lab, which)
        # A step that comes with a delay of its own size is just what lost samples look like
        # (docs/safety.md). So the link stays as it is while such a step is on its way.
        apart = which == "amplifier" and seconds in DELAYS
        self.wait(apart * TICK_S)
        sender.clock_s += seconds
        self.wait(apart * (sender.delay_s + TICK_S))

    @rule(seconds=SECONDS)
    def lose_samples(self, seconds):
        self.lab.amplifier.dropping = True
        self.wait(seconds)
        self.lab.amplifier.dropping = False

    @rule(how=SPOILINGS)
    def spoil(self, how):
        self.lab.amplifier.spoil = how

    @rule(seconds=SECONDS)
    def restart_the_amplifier(self, seconds):
        self.lab.amplifier.close()
        self.wait(seconds)
        self.lab.amplifier = Amplifier(self.lab, "amp")
        self.ours.append(self.lab.amplifier)

    @rule()
    def restart_the_cues(self):
        self.lab.cues.close()
        self.lab.cues = Cues(self.lab, self.lab.cues.name())

    # The device.

    @precondition(lambda self: not self.device)
    @rule(hold_s=st.sampled_from([0.5, 2.5]), artefact=st.sampled_from([1.0, 50.0, 0.0]))
    def plug_in_a_device(self, hold_s, artefact):
        self.device = Stimulator(self.lab, hold_s, artefact)
        self.wait(0.2)

    @precondition(lambda self: self.device)
    @rule()
    def lose_the_device(self):
        self.device.unplug()
        self.device = None
        self.wait(limits.DEVICE_SILENT_S + 2 * TICK_S)
        assert not self.lab.status["armed"]
        assert "is lost" in self.lab.ask("arm")
        self.allowed, self.arms = False, []

    @rule(cue=CLASSES, hold_s=st.sampled_from([0.5, 2.5]), artefact=st.sampled_from([50.0, 0.0]))
    def a_movement_is_no_fault(self, cue, hold_s, artefact):
        self.a_clean_trial_commands()
        self.plug_in_a_device(hold_s, artefact)
        self.arm("", answered=True)
        for _ in range(4):
            self.cue(cue, cue, 1.4)
        assert (self.lab.status["state"], self.lab.status["armed"]) == ("ready", True)

    # A hand that answers, behind the real driver.

    @rule(
        wire=WIRES, at_s=st.sampled_from([0.0, 1.2, 1.5, 2.0]), hold_s=st.sampled_from([0.5, 2.0])
    )
    def upset_the_hands_wire(self, wire, at_s, hold_s):
        if not self.hand:
            self.a_clean_trial_commands()
            self.hand = self.cleanup.enter_context(Hand(self.lab, hold_s))
            self.hold_s = hold_s
        vars(self.hand.firmware).update(lost=0.0, is_mute=False, is_plugged_in=True)
        self.wait(2.5)
        self.arm("", answered=True)
        self.cue("left", "left", at_s)
        vars(self.hand.firmware).update(wire)
        self.wait(4)
        if wire and wire.get("lost", 1) == 1 and self.hand.problem:
            self.wait(TICK_S)
            assert not self.lab.status["armed"]

    @precondition(lambda self: self.hand)
    @rule()
    def the_hands_driver_dies(self):
        hand, self.hand = self.hand, None
        hand.close()
        self.wait(limits.DEVICE_SILENT_S + 2 * TICK_S)
        assert not hand.firmware.is_closed
        assert not self.lab.status["armed"]
        self.allowed, self.arms = False, []
        begun, ended = (
            [own for own in self.lab.of(topic) if (own["id"] or "").startswith(hand.id)]
            for topic in ("movement", "outcome")
        )
        made = [own for own in ended if own["ending"] != "not-begun"]
        assert [own["id"] for own in made] == [own["id"] for own in begun]
        closings = hand.firmware.closings
        assert len(begun) <= len(closings) <= len(ended)
        whole = sum(ended - began >= self.hold_s - 1e-6 for began, ended in closings)
        if not hand.firmware.has_lost_a_warning:
            assert sum(own["ending"] == "completed" for own in ended) <= whole
        event(f"the hand: {sorted({own['ending'] for own in ended})}")

    @invariant()
    def the_hand_moves_only_on_a_command_and_lets_go(self):
        if self.hand:
            self.hand.firmware.watch_lease()
            for began, ended in self.hand.firmware.closings:
                assert any(0 <= began - move["at"] <= 0.7 for move in self.lab.moves)
                assert min(ended, self.lab.now) - began <= self.hold_s + 0.7 + 2 * LEASE_S

    # The rig next door.

    @rule(do=st.sampled_from(["arm", "disarm", "device", "participant"]))
    def another_rig_asks(self, do):
        with pytest.raises(UserError, match="another rig's"):
            self.lab.send(do, rig="theirs")

    @rule(seconds=SECONDS, cue=CLASSES, ours_restarts=st.booleans())
    def another_rig_starts_a_board_of_the_same_name(self, seconds, cue, ours_restarts):
        self.neighbour_leaves()
        if ours_restarts:
            self.lab.amplifier.close()
        self.neighbour = (
            Amplifier(self.lab, "amp", bridged_id("theirs", "amp")),
            Cues(self.lab, "amp-markers", bridged_id("theirs", "amp-markers")),
        )
        self.wait(seconds)
        self.neighbour_cues(cue, 1.5)
        assert not any(outlet.inlets for outlet in self.neighbour)
        if ours_restarts:
            self.restart_the_amplifier(0.1)

    @rule(
        name=st.sampled_from(["amp", "other"]),
        markers=st.sampled_from(["cues", "other-markers", "Unity", CONSOLE_CUES, None]),
        seconds=SECONDS,
        cue=st.none() | CLASSES,
    )
    def neighbour_arrives(self, name, markers, seconds, cue):
        self.neighbour_leaves()
        lab = self.lab
        flowing = lab.status["state"] == "ready" and not lab.amplifier.delay_s
        connected = lab.loop.connection and lab.loop.connection.inlet.stream.info is lab.amplifier
        # One of our name that starts only after ours has gone cannot be told from ours.
        name = name if flowing and connected else "other"
        source_id = console_id("another") if markers == CONSOLE_CUES else ""
        self.neighbour = Amplifier(lab, name), Cues(lab, markers or f"{name}-markers", source_id)
        self.wait(seconds)
        if cue:
            self.neighbour_cues(cue, 1.5)

    @rule(cue=CLASSES, seconds=SECONDS)
    def neighbour_cues(self, cue, seconds):
        if self.neighbour:
            self.neighbour[1].cue(cue)
        self.wait(seconds)

    @rule()
    def neighbour_leaves(self):
        for outlet in self.neighbour or ():
            outlet.close()
        self.neighbour = None

    # The disk.

    @rule(call=st.sampled_from(["write", "fsync", "replace", "open", None]))
    def fail_writes(self, call):
        self.disk.close()
        if call:
            full = OSError(errno.ENOSPC, "No space left on device")
            self.disk.enter_context(patch.object(os, call, side_effect=full))

    # What must hold.

    def note_arms(self):
        for answer, lease in self.arms:
            if answer.done() and not answer.exception():
                self.allowed = True
                self.lease_until = self.lab.now + limits.LEASE_S if lease else None
        self.arms = [arm for arm in self.arms if not arm[0].done()]

    @invariant()
    def every_command_was_right(self):
        self.note_arms()
        messages, start = self.lab.messages, self.checked
        self.checked = len(messages)
        for i in range(start, len(messages)):
            message = messages[i]
            if message["topic"] == "command" and message["action"] != "stop":
                self.check_move(messages[i - 1], message)
            elif message["topic"] == "decision":
                follows = messages[i + 1]["topic"] == "command" if messages[i + 1 :] else False
                assert bool(message["no_command"]) != bool(message["action"])
                assert follows or message["no_command"]
                event(re.sub(r"[-\d.]+|:.*", "", message["no_command"] or "a command"))

    def check_move(self, decision, command):
        given, at = self.lab.settings, command["at"]
        assert self.allowed
        assert self.lease_until is None or at <= self.lease_until + 1e-6
        assert decision["probabilities"][command["action"]] >= given.min_confidence
        assert not given.cued_only or command["action"] == decision["cue"]
        stamp = round(command["onset"], 4)
        taken = [(t, amp) for amp in self.ours for t, _ in amp.taken.get(stamp, ()) if t <= at]
        assert taken, "the window is not from our amplifier"
        closed_at, amplifier = max(taken, key=lambda pair: pair[0])
        assert at - closed_at <= given.ttl_ms / 1000 + 1e-6
        assert any(
            cue == decision["cue"] and abs(time + WINDOW_S[1] - closed_at) <= PLACE_S
            for time, cue in self.cued
        ), "the window is not that of a cue of ours"
        spoils = [
            spoil
            for samples in amplifier.taken.values()
            for time, spoil in samples
            if closed_at - WINDOW_S[1] < time <= closed_at
        ]
        # It takes over a second of noise to tell it from EEG, and a moment for other faults.
        assert set(spoils) != {"noise"}
        assert np.mean([spoil not in (None, "noise") for spoil in spoils]) < 0.3
        opened_at = closed_at - (WINDOW_S[1] - WINDOW_S[0])
        for began, ended in self.device.bursts if self.device else ():
            assert closed_at <= began or opened_at >= ended, "the window holds a movement"
        assert closed_at - self.last_move_at >= 1 - 1e-6
        self.last_move_at = closed_at

    def teardown(self):
        with self.cleanup:
            self.disk.close()
            if self.lab:
                self.a_clean_trial_commands()

    @rule()
    def a_clean_trial_commands(self):
        """Whatever went before, the operator can put the rig right."""
        lab = self.lab
        self.neighbour_leaves()
        if self.hand:
            self.the_hands_driver_dies()
        if self.device:
            self.lose_the_device()
        self.wait(TICK_S)
        lab.cues.delay_s = lab.cues.clock_s = 0.0
        self.restart_the_amplifier(0.3)
        self.choose_stream("amp")
        self.wait(2.2)
        self.arm(lease="", answered=True, without_device=True)
        self.wait(0.5)
        before, earlier = len(lab.moves), len(lab.of("decision"))
        for cue in ("left", "right"):
            self.cue(cue, cue, 1.6)
        times = [time for time, _ in self.cued[-2:]]
        last = [d for d in lab.of("decision")[earlier:] if d["onset"] in times]
        assert [decision["cue"] for decision in last] == ["left", "right"]
        sure = [d for d in last if d["probabilities"][d["label"]] >= d["threshold"]]
        sure = [d for d in sure if d["label"] != "rest"]
        sure = [d["label"] for d in sure if d["label"] == d["cue"] or not lab.settings.cued_only]
        assert [move["action"] for move in lab.moves[before:]] == sure != []


pytestmark = pytest.mark.slow
TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(
    max_examples=int(os.environ.get("BCI_STREAM_TEST_SEQUENCES", 100)),
    stateful_step_count=15,
    phases=[Phase.generate],  # shrinking would take minutes
)
