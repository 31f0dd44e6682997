"""A desktop shortcut that starts a rig. Closing its window ends the rig."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bci_stream.errors import UserError

NAME = "bci-stream"


def desktop_entry(command: Sequence[str], folder: Path) -> str:
    r"""A launcher as freedesktop.org specifies it.

    >>> desktop_entry(["/opt/my lab/python", "100%"], Path("lab")).splitlines()[4]
    'Exec="/opt/my lab/python" "100%%"'
    """

    def value(text: str) -> str:
        return text.replace("\\", "\\\\").replace("\n", "\\n")

    quoted = (
        '"' + re.sub(r'(["`$\\])', r"\\\1", word).replace("%", "%%") + '"' for word in command
    )
    lines = (
        "[Desktop Entry]",
        "Type=Application",
        f"Name={NAME}",
        "Comment=Start the amplifier, the console and the device",
        f"Exec={value(' '.join(quoted))}",
        f"Path={value(str(folder))}",
        "Icon=applications-science",
        "Terminal=true",
        "Categories=Science;",
    )
    return "".join(f"{line}\n" for line in lines)


def batch_file(command: Sequence[str], folder: Path) -> str:
    """A Windows batch file. After an error its window stays open, so that the error can be read."""
    *words, place = (f'"{word}"'.replace("%", "%%") for word in (*command, str(folder)))
    lines = ("@echo off", "chcp 65001 >nul", f"pushd {place}", f"{' '.join(words)} || pause")
    return "".join(f"{line}\r\n" for line in lines)


def make_shortcut(arguments: Sequence[str], folder: Path, place: Path | None) -> list[Path]:
    """Write a shortcut to `start` with these `arguments`, run in `folder`.

    It goes in `place`, or else on the desktop and, on Linux, in the applications menu.
    """
    command = [sys.executable, "-m", "bci_stream", "start", *arguments]
    system = platform.system()
    if system == "Windows":
        name, text, places = f"{NAME}.cmd", batch_file(command, folder), [_windows_desktop()]
    elif system == "Linux":
        name, text, places = f"{NAME}.desktop", desktop_entry(command, folder), _linux_places()
    else:
        raise UserError("A shortcut can be made on Linux and Windows. Here, run bci-stream start.")
    paths = [own / name for own in ([place] if place else places)]
    for path in paths:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text.encode(errors="surrogateescape"))
            path.chmod(0o755)
        except OSError as error:
            raise UserError(f"Cannot write {path}: {error.strerror}. Give --folder.") from error
    return paths


def _linux_places() -> list[Path]:
    desktop = Path.home() / "Desktop"
    with suppress(OSError, subprocess.SubprocessError):  # its name depends on the language
        desktop = Path(subprocess.check_output(["xdg-user-dir", "DESKTOP"], text=True).strip())
    menu = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share", "applications")
    return [desktop, menu] if desktop.is_dir() and desktop != Path.home() else [menu]


def _windows_desktop() -> Path:
    """OneDrive often moves the desktop, so the registry is asked where it is."""
    if sys.platform == "win32":
        import winreg

        folders = r"Software\Microsoft\Windows\CurrentVersion\Explorer\User Shell Folders"
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_CURRENT_USER, folders) as key:
            return Path(os.path.expandvars(winreg.QueryValueEx(key, "Desktop")[0]))
    return Path.home() / "Desktop"
