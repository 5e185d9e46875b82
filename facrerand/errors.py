"""One error and one warning, so that callers have one thing to catch or filter."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

MORE_TO_COME = "If more units are to come, declare the design with the first alone, and add the others with extend()."
_PACKAGE = os.path.dirname(__file__) + os.sep


class FacrerandError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class FacrerandWarning(UserWarning):
    """A result that stands, with something the user should know about it."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FacrerandWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def quoted(items: Iterable[object], most: int = 6) -> str:
    return listing((repr(str(item)) for item in items), most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence pointing to the nearest known name, or else listing the known ones."""
    names = {str(item).casefold(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {quoted(names.values(), 12)}."
