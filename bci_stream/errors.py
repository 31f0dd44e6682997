"""Errors that a user can put right."""

from collections.abc import Iterable


class UserError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy.

    Examples
    --------
    >>> import bci_stream
    >>> try:
    ...     bci_stream.load_model("missing.bci")
    ... except bci_stream.UserError as error:
    ...     "missing.bci" in str(error)
    True
    """


class NotYetError(UserError):
    """What is needed may come by itself, so a supervisor should start the program again."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting long lists and long items short.

    >>> listing(range(5), most=3)
    '0, 1, 2 and 2 more'
    """
    texts = [text if len(text := str(item)) <= 120 else f"{text[:117]}..." for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more if texts else "none"


def printable(text: str) -> str:
    r"""Escape control characters, so that text from a file or a stream cannot drive a terminal.

    >>> printable("left\x1b[2J\n")
    'left\\x1b[2J\\n'
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
