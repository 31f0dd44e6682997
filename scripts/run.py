"""Run a command in .venv, which is made and filled on first use. It needs only Python.

    python scripts/run.py bci-stream demo

Older Pythons must be able to parse this file, to get as far as the check of the version.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(
        f"This is Python {sys.version_info[0]}.{sys.version_info[1]}, and bci-stream needs 3.11 "
        "or later. Get one from python.org, and run this again with it."
    )

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if sys.platform == "win32" else "bin")


def install(extra: str) -> None:
    """Does nothing if this extra was installed from pyproject.toml as it is now."""
    wanted = (ROOT / "pyproject.toml").read_bytes()
    stamp = VENV / f"installed{extra}"
    if stamp.is_file() and stamp.read_bytes() == wanted:
        return
    print(f"Installing into {VENV}", file=sys.stderr, flush=True)
    if not shutil.which("pip", path=PROGRAMS):
        step(
            [sys.executable, "-m", "venv", str(VENV)],
            f"Cannot make {VENV}. On Debian or Ubuntu, install python3-venv.",
        )
    pip = [str(PROGRAMS / "python"), "-m", "pip"]
    step(
        [*pip, "install", "--quiet", "--no-compile", "--editable", f"{ROOT}{extra}"],
        f"The install failed. Check the network, or delete {VENV} and try again.",
    )
    stamp.write_bytes(wanted)


def step(command: list[str], on_failure: str) -> None:
    try:
        subprocess.run(command, stdout=sys.stderr, check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit(on_failure)


def hand_over(name: str, arguments: list[str]) -> None:
    os.environ["PATH"] = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", os.defpath)])
    # Modules are compiled on first use, which is quicker than compiling them all at install.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    program = shutil.which(name)
    if program is None:
        sys.exit(f"There is no command {name!r}. Try bci-stream or pytest.")
    if sys.platform != "win32":
        os.execv(program, [program, *arguments])
    # Windows cannot replace a process. Ctrl+C reaches the command too, and it decides when to end.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call([program, *arguments]))


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit("Name a command, as in: python scripts/run.py bci-stream demo")
    name, *arguments = sys.argv[1:]
    install("" if name == "bci-stream" else "[dev]")
    hand_over(name, arguments)


if __name__ == "__main__":
    main()
