"""Read text and TOML files as people save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from bci_stream import limits
from bci_stream.errors import UserError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASSIGNMENT = re.compile(r"(?m)^([ \t]*[\w.-]+[ \t]*=[ \t]*)([^#\n]*?)([ \t]*(?:#.*)?)$")


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, a legacy code page.

    >>> decode("µV".encode("cp1252")), decode("µV".encode("utf-16"))
    ('µV', 'µV')
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    if head.count(0) > len(head) / 3:
        little = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if little else "utf-16-be", errors="replace")
    text = data.decode("utf-8-sig", errors="replace")
    # A stray byte among good UTF-8 does not make the rest another encoding.
    broken = text.count("\ufffd")
    if broken and 2 * broken > len(re.findall(r"[^\0-\x7f]", text)) - broken:
        return data.decode(code_page, errors="replace")
    return text


def read_text(path: Path, code_page: str = "cp1252") -> str:
    """The file's text, with every kind of line end as a newline."""
    try:
        text = decode(path.read_bytes(), code_page)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (LookupError, UnicodeError) as error:
        raise UserError(f"{code_page!r} is no code page. Set one such as cp1251.") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, forgiving `True`, `0,5` and a word processor's quotes and spaces."""
    if path.is_file() and path.stat().st_size > limits.SETTINGS_BYTES:
        raise UserError(f"{path} is too large for a settings file. Check the path.")
    text = read_text(path)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            plain = text.translate({0x201C: '"', 0x201D: '"', 0x2018: "'", 0x2019: "'", 0xA0: " "})
            return tomllib.loads(_ASSIGNMENT.sub(_mend, plain))
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not valid TOML: {error}. Correct that line.") from error


def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Make a table's keys lower case with underscores, refusing two spellings of one key."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        plain = key.lower().replace("-", "_")
        if plain in result:
            raise UserError(f"The key {plain!r} is given twice. Keep one.")
        result[plain] = value
    return result


def _mend(match: re.Match[str]) -> str:
    key, value, comment = match.groups()
    if value.lower() in {"true", "false"}:
        value = value.lower()
    elif re.fullmatch(r"-?(\d+,(\d{1,2}|\d{4,})|0,\d+)", value):  # 1,000 could be a thousand
        value = value.replace(",", ".")
    return key + value + comment
