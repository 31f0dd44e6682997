"""Keep LSL on this machine unless told otherwise, and load liblsl only after that is settled."""

import atexit
import os
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bci_stream.errors import UserError


def loopback_config(base_port: int = 16572, ports: int = 64, multicast_port: int = 16571) -> str:
    """A liblsl configuration that sends to 127.0.0.1 alone.

    A multicast query reaches just one outlet on the loopback interface, so each port is also asked
    in turn (`KnownPeers`), and outlets must stay within those ports.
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
    return "".join(
        f"[{section}]\n" + "".join(f"{key} = {value}\n" for key, value in values.items())
        for section, values in sections.items()
    )


def confine(network: bool) -> str:
    """Set liblsl's reach for this process and its children. Returns a hint for the user."""
    if own := os.environ.get("LSLAPICFG"):
        if not Path(own).is_file():  # liblsl would quietly search the whole network
            raise UserError(f"LSLAPICFG names {own}, which does not exist. Correct or unset it.")
        if own != _written.get("path"):
            return "LSLAPICFG sets where LSL looks, and overrides --network"
    elif not network:
        descriptor, name = tempfile.mkstemp(prefix="bci-stream-", suffix=".cfg")
        with os.fdopen(descriptor, "w") as file:
            file.write(loopback_config())
        atexit.register(Path(name).unlink, missing_ok=True)
        os.environ["LSLAPICFG"] = _written["path"] = name
    if network:
        return "looking on the whole network"
    return "looking on this machine only; --network (network = true) looks further"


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
