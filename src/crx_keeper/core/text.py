"""Makes other people's text safe to show, so that it cannot redraw a terminal or break a line."""


def printable(text: str, mark: str | None = None) -> str:
    """Return text with each character that does not print escaped, or replaced by `mark` if one is given."""
    return "".join(char if char.isprintable() else mark or ascii(char)[1:-1] for char in text)
