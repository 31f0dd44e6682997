"""An operator who presses whatever the page offers, in a seeded order."""

from playwright.sync_api import Error

from tests.browser.bench import HTML

# The browser's own dialogs and windows are beyond the page.
_OFFERED = """() => {
  const beyond = `#print, #print-report, #csv, #screen, #practise-full, #plan *,
    summary:not(#details > *)`;
  const scope = question.hidden ? document : question;
  window.offered = [...scope.querySelectorAll("button, a, select, input, textarea, summary")]
    .filter((own) => own.checkVisibility() && !own.matches(`:disabled, ${beyond}`));
  return offered.map((own) => ({
    name: own.ariaLabel || own.id || own.textContent || own.type,
    kind: own.tagName === "INPUT" ? own.type : own.tagName,
    id: own.id,
    is_always_there: own.matches("nav a, #stop, #choose, #watch *, #next"),
    is_primary: own.matches(".primary:not(#question-no), #question-yes, #note, #pause"),
    options: [...(own.options ?? [])].map((option) => option.value),
  }));
}"""
_PRESS_MS = 2000


class Operator:
    def __init__(self, chance, spare_port):
        self.chance, self.spare_port, self.story = chance, spare_port, []
        self.notes = {}
        """What has been typed, by the participant's code and the sitting's folder."""

    def act(self, page):
        offered = page.evaluate(_OFFERED)
        weights = [self._liking(own) for own in offered]
        (index,) = self.chance.choices(range(len(offered)), weights)
        control = page.evaluate_handle(f"offered[{index}]").as_element()
        self.story.append(offered[index]["name"])
        try:
            self._use(page, control, **offered[index])
        except Error:  # the page may have taken the control away meanwhile
            self.story[-1] = f"could not use {self.story[-1]}"

    def _liking(self, control):
        """What was used least is likeliest, so that a short run gets about."""
        is_rare = control["id"] in ("switch-off", "amplifier") or "Electrode on" in control["name"]
        liking = 4 if control["is_primary"] else 0.05 if is_rare else 1
        liking *= 0.3 if control["is_always_there"] else 1
        return liking / (1 + self.story[-30:].count(control["name"]))

    def _use(self, page, control, kind, id, options, **_):
        chance = self.chance
        if id == "note":
            text = f"Müde {chance.randrange(999)} {HTML}"
            code, folder = control.evaluate(
                """async (note, text) => {
                  const { subject } = await import("./sitting.js");
                  if (!note.checkVisibility()) throw new Error("gone");
                  note.focus();
                  note.value = text;
                  note.dispatchEvent(new Event("input"));
                  return [subject(), sittings.querySelector(".current button").dataset.key];
                }""",
                text,
            )
            self.notes[code, folder] = text
        elif kind == "SELECT":
            # No board but the simulated one is opened, and no port but this computer's own UDP.
            safe = ("", "stream:simulated", "board:synthetic")
            is_port = any(own.startswith("udp:") for own in options)
            options = [own for own in options if own in safe] if id == "amplifier" else options
            options = ["udp://127.0.0.1:"] if is_port else [""] if id == "board-port" else options
            control.select_option(chance.choice(options), timeout=_PRESS_MS)
        elif kind in ("text", "search", "number"):
            control.fill(self._text(page, id, kind), timeout=_PRESS_MS)
        else:
            clicks = chance.choice((1, 1, 1, 2))
            self.story[-1] += " (twice)" * (clicks - 1)
            control.click(click_count=clicks, timeout=_PRESS_MS)

    def _text(self, page, id, kind):
        texts = {
            "new-code": ["P1", f"N{self.chance.randrange(3)}", HTML],
            "typed": [page.text_content("#person-title"), "no"],
            "find": ["", "", "P"],
            "runs": ["1", "2"],
            "trials": ["2", "4"],
            "threshold": ["60", "90"],
        }
        others = [str(self.spare_port)] if kind == "number" else ["C3", "Cx", "", "Pz"]
        return self.chance.choice(texts.get(id, others))
