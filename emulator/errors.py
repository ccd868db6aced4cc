"""The errors that end in a message and not in a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the key, or the file and line, and the fix."""

    def __init__(self, message: object = "", details: Iterable[str] = ()) -> None:
        #: The message's first line, and any that go with it.
        self.lines = [str(message), *details]
        super().__init__("\n".join(self.lines))


class RunError(RuntimeError):
    """Good input, but the work could not be done."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The fix for a word that is not among the choices."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def quote(value: object) -> str:
    """A user's value, cut short and with control characters escaped."""
    try:
        text = repr(value)
    except ValueError:  # an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 60 else text[:57] + "..."


def printable(text: str) -> str:
    """The text as one line, in which a user's characters cannot move the cursor or recolour a
    terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
