"""Outside Details, a therapist reads no flag, path, file name or exception's name."""

import ast
import re
from html.parser import HTMLParser

import pytest

from bci_stream.console.web.notices import notices
from bci_stream.reasons import Code
from bci_stream.safety.gate import CONDITIONS
from bci_stream.therapy.words import TECHNICAL, WORDS, for_warning, plain
from tests.support.rig import ROOT

ENGINEERS = "the stream amp is gone: see /etc/lsl_api.cfg, or give --serial-port (OSError)"
# Written apart from the product's own pattern, so that a gap in that one shows.
FORBIDDEN = re.compile(r"(^| )(--\w|/\w)|\.(bci|toml|xdf|cfg|json)\b|\wError\b|_ERROR")


def test_every_code_has_words():
    assert WORDS.keys() == {*Code, *(condition.code for condition in CONDITIONS)}


@pytest.mark.parametrize("code", WORDS)
def test_an_alarm_keeps_the_engineers_sentence_under_details(code):
    status = {"state": "waiting", "reason": ENGINEERS, "reason_code": code, "participant": None}
    status |= {"warnings": [ENGINEERS], "device": {"problem": "INVALID_ARGUMENTS_ERROR on COM3"}}
    said = notices({"status": status, "rig": {"has_file": True, "troubles": {}}})
    for notice in (said["trouble"], *said["warnings"]):
        assert not FORBIDDEN.search(notice["words"] or "")
    assert said["trouble"]["words"] is None or ENGINEERS in said["trouble"]["details"]
    assert not TECHNICAL.search(str(WORDS[code]))


def refusals():
    """The text of every UserError in the source, with a path for each value in it."""
    for path in (ROOT / "bci_stream").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "UserError":
                parts = getattr(call.args[0], "values", call.args[:1])
                yield "".join(p.value if type(p) is ast.Constant else "/a/b.bci" for p in parts)


def test_any_refusal_can_be_said_plainly():
    texts = list(refusals())
    assert len(texts) > 200
    said = [say(text) for text in texts for say in (plain, for_warning)]
    assert all(said)
    assert not list(filter(FORBIDDEN.search, said))


def test_the_pages_own_text_is_plain():
    class Reader(HTMLParser):
        def handle_data(self, data):
            assert not FORBIDDEN.search(data)

    Reader().feed((ROOT / "bci_stream/console/static/index.html").read_text("utf-8"))
