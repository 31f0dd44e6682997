"""A device's profile: where it is, and the line that it is sent for each action."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bci_stream.config import Frozen, validated
from bci_stream.typed_toml import read_toml

_UDP = re.compile(r"udp://(?:([\w.-]+)|\[([0-9a-f:.]+)\]):([0-9]{1,5})", re.IGNORECASE)


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("write one line of text, without line ends or other control characters")
    return text


Line = Annotated[str, Field(max_length=200), AfterValidator(_one_line)]


def udp_address(port: str) -> tuple[str, int] | None:
    """
    >>> udp_address("udp://[::1]:9000"), udp_address("COM3")
    (('::1', 9000), None)
    """
    udp = _UDP.fullmatch(port)
    return (udp[1] or udp[2], int(udp[3])) if udp and 0 < int(udp[3]) < 65536 else None


class Action(Frozen):
    send: Line
    hold_s: float | None = Field(default=None, ge=0, le=600)
    then: Line | None = None
    """Sent `hold_s` after `send`, unless a stop comes first."""

    @model_validator(mode="after")
    def _hold_has_an_end(self) -> Self:
        if (self.hold_s is None) != (self.then is None):
            raise ValueError("give both hold_s and then, or neither")
        return self


class Profile(Frozen):
    name: Line = "device"
    port: Line
    stop: Line
    after_stop: Line | None = None
    """Follows every stop but the one with which this program starts."""
    ping: Line | None = None
    """Sent while the service is alive, for the firmware's own timeout."""
    confirm: Line | None = None
    """What the device answers to each line that it has obeyed. `{line}` stands for that line."""
    confirm_s: float = Field(default=0.5, ge=0.1, le=10)
    """The longest that such an answer may take."""
    released: Line | None = None
    """What the device says when it has let go by itself. `{why}` stands for any words."""
    halted: Line | None = None
    """What it says while it must not be driven, as after its stop button. It may have `{why}`."""
    repeat_s: float | None = Field(default=None, ge=0.1, le=60)
    """Without `confirm`: repeat the last release this often, in case it was lost."""
    usb_id: str | None = Field(default=None, pattern=r"^[0-9a-f]{4}:[0-9a-f]{4}(:.+)?$")
    """The vendor, product and any serial number of the only USB device to drive."""
    during_hold: Literal["ignore", "replace"] = "ignore"
    baud: int = Field(default=115_200, gt=0, le=12_000_000)
    line_ending: Literal["\n", "\r\n", "\r", ""] = "\n"
    reset_s: float = Field(default=0.0, ge=0, le=30)
    """Nothing is sent for this long after opening the port, which restarts an Arduino."""
    actions: dict[Line, Action] = Field(min_length=1)

    @property
    def can_repeat_releases(self) -> bool:
        """Whether each release is a line that a stop sends too, and so is harmless to repeat."""
        return all(own.then in (self.stop, self.after_stop, None) for own in self.actions.values())

    @property
    def moves_alike_for_both_sides(self) -> bool:
        left, right = map(self.actions.get, ("left", "right"))
        return left is not None and right is not None and left.send == right.send

    @model_validator(mode="after")
    def _answers_can_be_read(self) -> Self:
        for key, own in (("confirm", "{line}"), ("released", "{why}"), ("halted", "{why}")):
            if re.search(r"\{\w*\}", (getattr(self, key) or "").replace(own, "")):
                raise ValueError(f"in {key}, only {own} can stand for other text")
        if self.confirm and self.repeat_s:
            raise ValueError(
                "with confirm, each line is repeated until it is answered: drop repeat_s"
            )
        return self

    @field_validator("port")
    @classmethod
    def _is_a_port(cls, port: str) -> str:
        if ("://" in port or port.lower().startswith("udp:")) and not udp_address(port):
            raise ValueError("write it like /dev/ttyACM0, COM3 or udp://127.0.0.1:9000")
        return port

    @field_validator("actions")
    @classmethod
    def _stop_is_no_action(cls, actions: dict[str, Action]) -> dict[str, Action]:
        if "stop" in actions:
            raise ValueError("stop is not an action. Give its line as the key stop, at the top")
        return actions


def read_profile(path: Path) -> Profile:
    """Read a TOML profile. Without a `name`, the device is named after the file."""
    values = read_toml(path)
    if not any(key.lower() == "name" for key in values):
        values["name"] = path.stem[:200]
    return validated(Profile, values, str(path))
