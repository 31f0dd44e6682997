"""Write the parts of the manual that come from the code: python -m scripts.reference"""

import json
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from bci_stream.config import Settings
from bci_stream.devices.conformance.rules import RULES
from bci_stream.link.protocol import json_schema
from bci_stream.preset import load_preset, preset_names
from bci_stream.reasons import MEANINGS
from bci_stream.recipe import MemberRecipe, NetworkRecipe, Recipe, SelfPacedRecipe, ShiftRecipe
from bci_stream.rig.file import Amplifier
from bci_stream.safety.gate import CONDITIONS
from bci_stream.store.models.schema import StoredModel
from bci_stream.therapy.protocols.protocol import Protocol, Words
from scripts.harness import DOCS, fill_in, table


def keys(kind: type[BaseModel]) -> str:
    rows = []
    for name, field in kind.model_fields.items():
        unset = field.is_required() or field.default_factory or field.default in (None, (), "")
        default = "" if unset else f"`{json.dumps(field.default, default=str)}`"
        literals = (
            t for t in (field.annotation, *get_args(field.annotation)) if get_origin(t) is Literal
        )
        choices = "".join(f" One of `{'`, `'.join(get_args(t))}`." for t in literals)
        rows.append((f"`{name}`", default, f"{field.description}{choices}"))
    return table(("Key", "Default", "Meaning"), rows)


def write(docs: Path) -> None:
    for kind in (Settings, Recipe, MemberRecipe, NetworkRecipe, ShiftRecipe, SelfPacedRecipe):
        fill_in(docs / "settings.md", kind.__name__, keys(kind))
    fill_in(docs / "protocols.md", "Protocol", keys(Protocol))
    fill_in(docs / "protocols.md", "Words", keys(Words))
    fill_in(docs / "rig.md", "Amplifier", keys(Amplifier))
    conditions = [(f"`{condition.code}`", condition.meaning) for condition in CONDITIONS]
    fill_in(docs / "safety.md", "conditions", table(("Condition", "It holds when"), conditions))
    codes = [(f"`{code}`", meaning) for code, meaning in MEANINGS.items()]
    fill_in(docs / "safety.md", "codes", table(("`reason_code`", "Meaning"), codes))
    rules = [(f"`{rule.name}`", rule.words) for rule in RULES]
    fill_in(docs / "device.md", "client-rules", table(("Rule", "A client must"), rules))
    presets = [(f"`{name}`", load_preset(name).about) for name in preset_names()]
    fill_in(docs / "methods.md", "presets", table(("Preset", "What it is"), presets))
    for name, schema in (("protocol", json_schema()), ("model", StoredModel.model_json_schema())):
        text = json.dumps(schema, indent=2, ensure_ascii=False)
        (docs / f"{name}.schema.json").write_text(f"{text}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else DOCS)
