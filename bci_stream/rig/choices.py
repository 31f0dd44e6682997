"""What the set-up page may choose among: boards, shipped profiles, and local ports."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from serial.tools.list_ports import comports

from bci_stream import devices
from bci_stream.devices.profile import udp_address

_PROFILES = Path(devices.__file__).with_name("profiles")
# The boards that cannot be opened without a serial port.
SERIAL_BOARDS = frozenset({"cyton", "cyton_daisy", "ganglion", "freeeeg32", "freeeeg128"})
_MAKERS = dict.fromkeys(("cyton", "ganglion", "galea"), "OpenBCI") | {
    "unicorn": "g.tec",
    "crown": "Neurosity",
    "notion": "Neurosity",
    "explore": "Mentalab",
    "enophone": "Eno",
}
_TITLES = {"synthetic": "Simulated, for a test", "playback_file": "Playback of a file"}


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_PROFILES.glob("*.toml"))}


def about(profile: Path) -> str:
    """A shipped profile's first line says what it is for."""
    return profile.read_text("utf-8").partition("\n")[0].removeprefix("# ")


def serial_ports() -> dict[str, str]:
    """Each port's name, with what is plugged into it."""
    # These names stay the same when a plug is moved to another socket.
    lasting = {str(link.resolve()): str(link) for link in Path("/dev/serial/by-id").glob("*")}
    ports = {
        lasting.get(port.device, port.device): port.description.replace("n/a", "serial port")
        for port in sorted(comports(), key=lambda port: port.vid is None)  # USB first
    }
    return ports | dict.fromkeys(_spare_terminals(), "pseudo-terminal")


def is_local_port(port: str) -> bool:
    """Whether it is a serial port here, or a program on this computer."""
    address = udp_address(port)
    return address[0] == "127.0.0.1" if address else port in serial_ports()


def board_title(name: str) -> str:
    """
    >>> board_title("cyton_daisy"), board_title("ant_neuro_ee_411")
    ('OpenBCI Cyton Daisy', 'ANT Neuro EE 411')
    """
    maker = next((own for start, own in _MAKERS.items() if name.startswith(start)), "")
    words = (own.upper() if own in ("ant", "ee") else own.title() for own in name.split("_"))
    return _TITLES.get(name) or " ".join((maker, *words)).strip()


def _spare_terminals() -> list[str]:
    """This user's pseudo-terminals, as an emulator makes them, but none that a shell sits in."""
    if sys.platform != "linux":
        return []
    taken, spare = set(), []
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            taken.add(int(status.read_bytes().rpartition(b")")[2].split()[4]))
    for path in sorted(Path("/dev/pts").glob("[0-9]*")):
        with suppress(OSError):
            if path.stat().st_uid == os.getuid() and path.stat().st_rdev not in taken:
                spare.append(str(path))
    return spare
