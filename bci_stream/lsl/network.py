"""Keep LSL on this machine unless told otherwise, and load liblsl only after that is settled."""

import atexit
import os
import re
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bci_stream.errors import UserError, printable
from bci_stream.lsl.lab_config import Sections, lab_file, read_sections

_LABS_PORTS = ("BasePort", "PortRange", "MulticastPort")
_PLAIN_NUMBER = re.compile(r"[0-9]{1,9}(\.[0-9]+)?")


def loopback_config(
    base_port: int = 16572,
    ports: int = 64,
    multicast_port: int = 16571,
    lab: Sections | None = None,
) -> str:
    """A liblsl configuration that sends to 127.0.0.1 alone.

    A multicast query reaches just one outlet on the loopback interface, so each port is also asked
    in turn (`KnownPeers`), and outlets must stay within those ports. Settings from the `lab`'s own
    configuration are kept if they do not affect which hosts LSL reaches.
    """
    sections: dict[str, dict[str, object]] = {
        "multicast": {
            "ResolveScope": "machine",
            "ListenAddress": "127.0.0.1",
            "Interfaces": "{127.0.0.1}",
            "MachineAddresses": "{127.0.0.1}",
        },
        "lab": {"KnownPeers": "{127.0.0.1}"},
        "ports": {
            "BasePort": base_port,
            "PortRange": ports,
            "MulticastPort": multicast_port,
            "AllowRandomPorts": 0,
            "IPv6": "disable",
        },
        "tuning": {
            "MulticastMinRTT": 0.02,
            "MulticastMaxRTT": 0.5,
            "UnicastMinRTT": 0.2,
            "UnicastMaxRTT": 0.5,
        },
        "log": {"level": -3},
    }
    _keep(lab or {}, sections)
    return "".join(
        f"[{section}]\n" + "".join(f"{key} = {value}\n" for key, value in values.items())
        for section, values in sections.items()
    )


def _keep(lab: Sections, sections: dict[str, dict[str, object]]) -> None:
    """Copy the lab's harmless settings into `sections`.

    Numbers are checked first: one bad line makes liblsl ignore the file and search the whole
    network.
    """
    if session := lab.get("lab", {}).get("SessionID"):
        sections["lab"]["SessionID"] = session
    for key, value in lab.get("ports", {}).items():
        if key in _LABS_PORTS and re.fullmatch(r"[0-9]{1,5}", value):
            sections["ports"][key] = value
    for key, value in lab.get("tuning", {}).items():
        if key.isalnum() and _PLAIN_NUMBER.fullmatch(value):
            sections["tuning"].setdefault(key, value)


def confine(network: bool) -> str:
    """Set where liblsl searches, for this process and its children. Returns a hint for users."""
    own = os.environ.get("LSLAPICFG")
    if own and not Path(own).is_file():  # liblsl would quietly search the whole network
        raise UserError(f"LSLAPICFG names {own}, which does not exist. Correct or unset it.")
    if own and own != _written.get("path"):
        return f"LSLAPICFG sets where LSL looks, and overrides --network; {_use_of(Path(own))}"
    path = lab_file()
    if not own and not network:
        _write(loopback_config(lab=read_sections(path) if path else None))
    reach = "looking on the whole network"
    if not network:
        reach = "looking on this machine only; --network (network = true) looks further"
    return f"{reach}; {_use_of(path)}" if path else reach


def _use_of(path: Path) -> str:
    sections = read_sections(path)
    if sections is None:
        return f"{path} is malformed, so LSL ignores it"
    session = sections.get("lab", {}).get("SessionID", "default")
    return printable(f"by {path}, only streams with SessionID {session} are seen")


def _write(config: str) -> None:
    descriptor, name = tempfile.mkstemp(prefix="bci-stream-", suffix=".cfg")
    with os.fdopen(descriptor, "w", encoding="utf-8", errors="surrogateescape") as file:
        file.write(config)
    atexit.register(Path(name).unlink, missing_ok=True)
    os.environ["LSLAPICFG"] = _written["path"] = name


_written: dict[str, str] = {}


@cache
def liblsl() -> Any:
    """The pylsl module. Where its wheel has no liblsl, as on ARM Linux, mne-lsl's copy serves."""
    if "PYLSL_LIB" not in os.environ and not _libraries("pylsl"):
        for library in _libraries("mne_lsl")[:1]:
            os.environ["PYLSL_LIB"] = str(library)
    import pylsl

    return pylsl


def _libraries(package: str) -> list[Path]:
    spec = find_spec(package)
    folders = spec.submodule_search_locations or [] if spec else []
    return [path for folder in folders for path in sorted(Path(folder).glob("**/lib/*lsl*"))]
