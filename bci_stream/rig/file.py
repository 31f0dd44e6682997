"""A rig's file: its amplifier, its devices and its settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from bci_stream import limits
from bci_stream.config import Frozen, Names, Settings, validated
from bci_stream.devices.profile import read_profile
from bci_stream.errors import UserError
from bci_stream.text import lower_keys
from bci_stream.typed_toml import read_toml

DEFAULT_NAME = "rig.toml"


class Amplifier(Frozen):
    """A BrainFlow board. Each docstring is that key's line in the manual."""

    board: str
    """BrainFlow's name for it, such as `cyton`."""
    name: str | None = Field(default=None, pattern=r"\S")
    """The name of its LSL stream. Without it, the board's."""
    names: Names = ()
    """The electrode on each channel, in order."""
    serial_port: str | None = None
    """Such as `COM3` or `/dev/ttyUSB0`."""
    mac_address: str | None = None
    """For Bluetooth."""
    ip_address: str | None = None
    """For Wi-Fi."""
    ip_port: int | None = Field(default=None, ge=1, le=65535)
    """The port at that address."""
    serial_number: str | None = None
    """To choose one of several boards."""
    other_info: str | None = None
    """A board's own options."""
    timeout: int | None = Field(default=None, ge=1, le=600)
    """Seconds to look for the board."""
    file: Path | None = None
    """For the `playback` board: a file that BrainFlow wrote."""
    master_board: str | None = None
    """For the `playback` board: the board that made that file."""
    configure: tuple[str, ...] = ()
    """The board's own commands, which are sent in order."""

    @property
    def connection(self) -> dict[str, Any]:
        """The keys that BrainFlow itself takes."""
        return self.model_dump(exclude={"board", "name", "names", "configure"})


class Rig(Frozen):
    """Paths in it are relative to its file."""

    devices: Names = Field(default=(), max_length=limits.DEVICES)
    amplifier: Amplifier | None = None
    settings: dict[str, Any] = Field(default_factory=dict)


def read_rig(path: Path, stand_ins: Mapping[Path, Path] | None = None) -> Rig:
    """Read a rig, and refuse now whatever waiting for hardware could not cure.

    `stand_ins` are read in place of the files that they are to replace.
    """
    stand_ins = stand_ins or {}
    values = lower_keys(read_toml(stand_ins.get(path, path)))
    if isinstance(devices := values.get("devices"), str):
        values["devices"] = [devices]  # a path may have a comma in it
    for table in ("amplifier", "settings"):
        if isinstance(values.get(table), dict) and "devices" in values[table]:
            raise UserError(f"In {path}, devices is under [{table}]. Move it to the first line.")
    amplifier, settings = (values.get(table) for table in ("amplifier", "settings"))
    if isinstance(amplifier, dict):
        own = Amplifier.model_fields.keys()
        if stray := sorted(amplifier.keys() & Settings.model_fields.keys() - own):
            raise UserError(f"In {path}, {stray[0]} is a setting. Move it under [settings].")
    if isinstance(settings, dict):
        own = Settings.model_fields.keys()
        if stray := sorted(settings.keys() & Amplifier.model_fields.keys() - own):
            raise UserError(
                f"In {path}, {stray[0]} is under [settings]. Move it under [amplifier]."
            )
    if stray := sorted(values.keys() & Settings.model_fields.keys()):
        raise UserError(f"In {path}, {stray[0]} is a setting. Move it under [settings].")
    rig = validated(Rig, values, str(path))
    validated(Settings, rig.settings, f"[settings] of {path}")
    profiles = (path.parent / name for name in rig.devices)
    ports = [read_profile(stand_ins.get(own, own)).port for own in profiles]
    if rig.amplifier:
        from bci_stream.bridge.boards import board_layout

        board_layout(rig.amplifier.board, rig.amplifier.master_board)
        ports += filter(None, [rig.amplifier.serial_port])
    if twice := [port for port in ports if ports.count(port) > 1 and "://" not in port]:
        raise UserError(f"In {path}, two parts use the port {twice[0]}. Give each its own.")
    return rig
