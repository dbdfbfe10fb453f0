"""Tables for a terminal. A cell is never read as markup, and a name or a number is never cut or broken."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPED_WIDTH = 130
_GAP = 3
_PROSE = frozenset(
    {"why", "reason", "detail", "figures", "net", "positions", "roles", "sca", "stamped at"}
    | {"meaning", "shock", "who fails", "who loses"}
)
"""The headings of the columns that hold sentences or lists. Only these wrap, and only between words."""
_NARROWEST_PROSE = 24


def console() -> Console:
    """Return a console that prints text as it is, with a fixed width if the output is piped."""
    probe = Console()
    return Console(
        markup=False, highlight=False, emoji=False, width=None if probe.is_terminal else _PIPED_WIDTH
    )


def show_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    """Print a table. A column whose name starts with `>` holds numbers, and is aligned right.

    Any lines of the title after its first are notes. A table that is too wide for the terminal is printed
    as a list, and one that is piped takes the width that it needs.
    """
    out = console()
    cells = [[Text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    headings = [column.lstrip(">") for column in columns]
    heading, *notes = title.split("\n")
    out.print(Text(heading, "bold"), soft_wrap=True)
    for note in notes:
        out.print(Text(note))
    widths = _widths(headings, cells, out.width)
    needed = sum(widths) + _GAP * (len(widths) - 1)
    if needed > out.width and out.is_terminal:
        _show_list(out, headings, cells)
    else:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for column, name, width in zip(columns, headings, widths, strict=True):
            table.add_column(name, justify="right" if column.startswith(">") else "left", max_width=width)
        for row in cells:
            table.add_row(*row)
        out.width = max(out.width, needed)
        out.print(table)
    out.print()


def _longest(texts: Iterable[str], separator: str | None) -> int:
    return max((cell_len(part) for text in texts for part in text.split(separator)), default=0)


def _widths(headings: Sequence[str], rows: Sequence[Sequence[Text]], room: int) -> list[int]:
    """Return each column's least width. What room is left goes to the headings, and then to the prose."""
    least, full = [], []
    for index, heading in enumerate(headings):
        texts = [row[index].plain for row in rows if index < len(row)]
        width = _longest(texts, "\n")
        full.append(max(width, cell_len(heading), 1))
        if heading.lower() in _PROSE:
            names = (f"{text.partition(': ')[0]}:" for text in texts if ": " in text)  # as in "name: why"
            width = max(_longest(texts, None), _longest(names, "\n"), min(width, _NARROWEST_PROSE))
        least.append(max(width, _longest([heading], None), 1))
    spare = room - sum(least) - _GAP * (len(least) - 1)
    wraps = [index for index, heading in enumerate(headings) if heading.lower() in _PROSE]
    for index in range(len(headings)):
        if index not in wraps and full[index] - least[index] <= spare:
            spare -= full[index] - least[index]
            least[index] = full[index]
    wraps.sort(key=lambda index: full[index] - least[index])
    for done, index in enumerate(wraps):
        more = max(0, min(full[index] - least[index], spare // (len(wraps) - done)))
        least[index] += more
        spare -= more
    return least


def _show_list(out: Console, headings: Sequence[str], rows: Iterable[Sequence[Text]]) -> None:
    """Print each row's first cell, and under it the others after their headings, as many to a line as fit."""
    for first, *others in rows:
        lines = [Text.assemble(f"{headings[0]}: " if headings[0] else "", first)]
        for heading, cell in zip(headings[1:], others, strict=False):
            if not cell.plain:
                continue
            item = Text.assemble((f"{heading}: " if heading else "", "dim"), cell)
            if len(lines) > 1 and lines[-1].cell_len + _GAP + item.cell_len <= out.width:
                lines[-1] += Text(" " * _GAP) + item
            else:
                lines.append(Text("  ") + item)
        for line in lines:
            out.print(line, soft_wrap=True)
