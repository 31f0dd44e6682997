"""Find and read the configuration that liblsl would use."""

import configparser
import os
from contextlib import suppress
from pathlib import Path

Sections = dict[str, dict[str, str]]
_NAME = "lsl_api.cfg"
_DEFAULT_UNICAST_DELAY_S = 0.5
_LONGEST_UNICAST_DELAY_S = 5.0


def lab_file() -> Path | None:
    """The first of the files that liblsl looks for without LSLAPICFG."""
    folders = [Path(), Path("/etc/lsl_api")]
    with suppress(RuntimeError):  # a service's user may have no home
        folders.insert(1, Path.home() / "lsl_api")
    paths = (folder / _NAME for folder in folders)
    return next((path.absolute() for path in paths if os.access(path, os.R_OK)), None)


def read_sections(path: Path) -> Sections | None:
    """None if liblsl would reject the file, as it does for a `#` comment or an empty value."""
    parser = configparser.RawConfigParser(delimiters=("=",), comment_prefixes=(";",))
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    try:
        text = path.read_text(encoding="utf-8", errors="surrogateescape")
        parser.read_file(line.strip() for line in text.split("\n"))
    except (OSError, configparser.Error):
        return None
    sections = {name: dict(parser[name]) for name in parser.sections()}
    has_empty_value = any("" in values.values() for values in sections.values())
    return None if has_empty_value else sections


def unicast_delay_s() -> float:
    """How long after a search for streams begins liblsl asks its `KnownPeers`; 0 without any."""
    own = os.environ.get("LSLAPICFG")
    path = Path(own) if own else lab_file()
    sections = (read_sections(path) if path else None) or {}
    if not sections.get("lab", {}).get("KnownPeers", "").strip("{} "):
        return 0.0
    try:
        delay_s = float(sections["tuning"]["MulticastMinRTT"])
    except (KeyError, ValueError):
        return _DEFAULT_UNICAST_DELAY_S
    return min(_LONGEST_UNICAST_DELAY_S, delay_s)
