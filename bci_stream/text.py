"""Read text files as people save them."""

import codecs
import re
from pathlib import Path
from typing import Any

from bci_stream.errors import UserError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Make a table's keys lower case with underscores, refusing two spellings of one key."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        plain = key.lower().replace("-", "_")
        if plain in result:
            raise UserError(f"The key {plain!r} is given twice. Keep one.")
        result[plain] = value
    return result


def sentence(text: str) -> str:
    """
    >>> sentence("the EEG is late")
    'The EEG is late.'
    """
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
