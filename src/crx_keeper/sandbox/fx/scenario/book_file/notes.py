"""Gathers what there is to say about a book, so that a thousand like rows make one warning."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence

_LINES_SHOWN = 10


def quoted(text: str) -> str:
    """Return a whole text as a TOML string, which is safe to print and can be pasted into a key."""
    return json.dumps(text, ensure_ascii=not text.isprintable())


def listed(texts: Iterable[str]) -> str:
    return ", ".join(map(quoted, texts))


def lines_text(lines: Sequence[int]) -> str:
    if len(lines) == 1:
        return f"line {lines[0]}"
    more = f" and {len(lines) - _LINES_SHOWN:,} more" if len(lines) > _LINES_SHOWN else ""
    return f"lines {', '.join(map(str, lines[:_LINES_SHOWN]))}{more}"


class Notes:
    """The warnings about one file, and the rows that were left out of it."""

    def __init__(self) -> None:
        self.general: list[str] = []
        self.left_out: dict[str, list[int]] = defaultdict(list)
        """Line numbers, by reason."""
        self._flagged: dict[str, list[int]] = defaultdict(list)

    def flag(self, line: int, text: str) -> None:
        self._flagged[text].append(line)

    def leave_out(self, line: int, reason: str) -> None:
        self.left_out[reason].append(line)

    def warnings(self) -> list[str]:
        warnings = list(self.general)
        for reason, lines in self.left_out.items():
            rows = "1 row is" if len(lines) == 1 else f"{len(lines):,} rows are"
            warnings.append(f"{rows} left out ({lines_text(sorted(lines))}): {reason}")
        return warnings + [f"{lines_text(lines)}: {text}" for text, lines in self._flagged.items()]
