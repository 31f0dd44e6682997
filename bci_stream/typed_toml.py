"""Read TOML as people type it, above all on Windows."""

import re
import tomllib
from pathlib import Path
from typing import Any

from bci_stream import limits
from bci_stream.errors import UserError
from bci_stream.text import read_text

_ASSIGNMENT = re.compile(r"(?m)^([ \t]*[\w.-]+[ \t]*=[ \t]*)([^#\n]*?)([ \t]*(?:#.*)?)$")
_TYPOGRAPHY = {0x201C: '"', 0x201D: '"', 0x2018: "'", 0x2019: "'", 0xA0: " "}
_PATH_START = r"(?:[A-Za-z]:|\.{1,2}|\\)\\"
# Comments and other strings are matched too, so that a quote inside them is not taken for a start.
_STRING = re.compile(
    rf"""#.*|'''[\s\S]*?'''|\"\"\"[\s\S]*?\"\"\"|'.*?'"""
    rf"""|"(?P<path>{_PATH_START}[^"\n]*)"|"(?P<text>(?:[^"\\\n]|\\.)*)\""""
)
_MEANT_ESCAPE = re.compile(r'\\(\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
# Windows saves "ANSI" text in the code page of its language.
_CODE_PAGES = {
    "cp1250": "bs cs hr hu pl ro sk sl sq",
    "cp1251": "be bg kk mk ru sr uk",
    "cp1253": "el",
    "cp1254": "az tr",
    "cp1255": "he",
    "cp1256": "ar fa ur",
    "cp1257": "et lt lv",
    "cp1258": "vi",
    "cp874": "th",
    "cp932": "ja",
    "cp936": "zh zh-cn",
    "cp949": "ko",
    "cp950": "zh-tw zh-hk",
}
# What another alphabet looks like when it is read as Western European.
_SYMBOL = "[¢-©¬-¯±³¶¹¼-¾×÷]"
_GARBLED = re.compile(
    rf"[À-ÿ]{{3}}|[^\W\d]{_SYMBOL}[^\W\d]|{_SYMBOL}[¡-ÿ]|[À-ÿ]{_SYMBOL}|[¹³¾ðþýÐÞÝ][^\W\d]"
)


class MaybeThousands(float):
    """A number typed as 250.000, which in much of Europe is a quarter of a million."""


def as_saved(path: Path) -> Path:
    """Notepad adds `.txt` to a name, and Explorer hides it."""
    twin = Path(f"{path}.txt")
    return twin if not path.exists() and twin.is_file() else path


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file, forgiving a path's backslashes, `True`, `0,5` and a word processor's quotes."""
    path = as_saved(path)
    if path.is_file() and path.stat().st_size > limits.SETTINGS_BYTES:
        raise UserError(f"{path} is too large for a settings file. Check the path.")
    text = _decoded(path)
    try:
        try:
            return _parsed(text)
        except tomllib.TOMLDecodeError:
            return _parsed(_ASSIGNMENT.sub(_mend, text.translate(_TYPOGRAPHY)))
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not valid TOML: {error}. Correct that line.") from error


def with_paths_as_typed(text: str) -> str:
    r"""Escape the backslashes of each string that is a Windows path.

    >>> print(with_paths_as_typed(r'a = ["D:\bci\", "data\train.xdf", "D:\\x", "one\ntwo"]'))
    a = ["D:\\bci\\", "data\\train.xdf", "D:\\x", "one\ntwo"]
    """

    def escaped(match: re.Match[str]) -> str:
        inside = match["path"] or match["text"] or ""
        stray = re.findall(r"\\(.?)", _MEANT_ESCAPE.sub("", inside))
        is_path = match["path"] or re.search(r"\w\.\w{2,5}$", inside) or set(stray) - set("btnfr")
        return '"' + inside.replace("\\", "\\\\") + '"' if stray and is_path else match[0]

    return _STRING.sub(escaped, text)


def _parsed(text: str) -> dict[str, Any]:
    def number(typed: str) -> float:
        return (MaybeThousands if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", typed) else float)(typed)

    return tomllib.loads(with_paths_as_typed(text), parse_float=number)


def _decoded(path: Path) -> str:
    """A file that is not Unicode is read in the code page of the `language` that it states."""
    text = read_text(path)
    is_unicode = text == read_text(path, "ascii")
    stated = re.search(r"(?im)^\s*language\s*=\s*\W(([a-z]+)(-[a-z]+)?)", text)
    if stated and not is_unicode:
        pages = {name: page for page, names in _CODE_PAGES.items() for name in names.split()}
        text = read_text(path, pages.get(stated[1].lower(), pages.get(stated[2].lower(), "cp1252")))
    values = _STRING.sub(lambda match: "" if match[0].startswith("#") else match[0], text)
    if "\ufffd" in values or (not is_unicode and not stated and _GARBLED.search(values)):
        raise UserError(f"Some letters in {path} are garbled. Check them, and save it as UTF-8.")
    return text


def _mend(match: re.Match[str]) -> str:
    key, value, comment = match.groups()
    if value.lower() in {"true", "false"}:
        value = value.lower()
    elif re.fullmatch(r"-?(\d+,(\d{1,2}|\d{4,})|0,\d+)", value):  # 1,000 could be a thousand
        value = value.replace(",", ".")
    return key + value + comment
