"""Makes other people's text safe to show, and their names fit to compare."""

import unicodedata


def printable(text: str, mark: str | None = None) -> str:
    """Return text with each character that does not print escaped, or replaced by `mark` if one is given."""
    return "".join(char if char.isprintable() else mark or ascii(char)[1:-1] for char in text)


def folded_name(name: str) -> str:
    """Return a name in the form in which it is compared, so that case and spacing do not matter."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
