"""Read a recipe: one of the presets in the package, or a user's file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bci_stream import limits
from bci_stream.config import validated
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Recipe
from bci_stream.text import lower_keys
from bci_stream.typed_toml import as_saved, read_toml

_PRESETS = Path(__file__).with_name("presets")
# Beside networks alone, one member still judges how familiar each window is. It has no vote.
_ONLY_NETWORKS = {
    "members": [{"components": 32, "alignment": "recentre", "features": "tangent", "ridge": 1.5}],
    "members_weight": 0,
    "looks": 0,
}


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def load_preset(preset: str, changes: Mapping[str, Any] | None = None) -> Recipe:
    """Read a preset by name, or a recipe file by path, and apply `changes`.

    A change goes to whichever part has that key; a member's key changes every member.

    >>> load_preset("ninc-acsp", {"similarity": "frobenius"}).members[0].similarity
    'frobenius'
    """
    if preset.lower() in preset_names():
        path = _PRESETS / f"{preset.lower()}.toml"
    elif not (path := as_saved(Path(preset))).is_file():
        raise UserError(
            f"Unknown preset {preset!r}. Give a TOML file or one of: {listing(preset_names(), 40)}."
        )
    values = validated(Recipe, _read(path), f"preset {preset}").model_dump()
    for network in values["networks"]:
        network["onnx"] = network["onnx"] and str(path.parent / network["onnx"])
    changes = lower_keys(dict(changes or {}))
    if "members" in changes:  # or the looks would be those of another decoder
        values["look_members"] = ()
    for key in Recipe.model_fields.keys() & changes.keys():
        values[key] = changes.pop(key)
    values = validated(Recipe, values, "the decoder settings").model_dump()
    for key, value in changes.items():
        parts = [*values["members"], *values["look_members"], values["shift"], values["self_paced"]]
        owners = [part for part in parts if part and key in part]
        if not owners:
            raise UserError(f"Preset {preset} has no key {key!r}. See docs/settings.md.")
        for part in owners:
            part[key] = value
    recipe = validated(Recipe, values, "the decoder settings")
    # Checked here and not in the recipe, so that a stored model with more still opens.
    if max((own.filter_pairs for own in recipe.members), default=0) > limits.CHANNELS // 2:
        raise UserError("filter_pairs is more than any cap has channels for. Give 1 to 4.")
    return recipe


def _read(path: Path) -> dict[str, Any]:
    """With the keys of any preset that it is `based_on`."""
    values = lower_keys(read_toml(path))
    if base := values.pop("based_on", None):
        if base not in preset_names():
            raise UserError(f"{path} is based_on {listing([base])}, which is not a preset.")
        values = _read(_PRESETS / f"{base}.toml") | values
    return _ONLY_NETWORKS | values if values.get("networks") and "members" not in values else values
