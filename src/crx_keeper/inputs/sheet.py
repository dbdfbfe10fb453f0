"""A table as a spreadsheet or an export saves it: any delimiter, with titles, comments and blank rows."""

import csv
import io
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.files import decode, read_bytes

MAX_BYTES = 64 * 1024 * 1024
_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE_LINES = 60


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    rows: list[Row]
    delimiter: str
    warnings: list[str]


def plain_name(heading: str) -> str:
    """`Adj Close`, `<CLOSE>` and `im-long bps` lose all but their letters and digits."""
    return re.sub(r"[\W_]", "", heading.lower())


def read_sheet(path: Path) -> Sheet:
    data, warnings = _unzipped(read_bytes(path, MAX_BYTES), path), []
    try:
        text = decode(data, str(path))
    except InputError:
        if b"\0" in data:
            raise
        text = decode(data.decode("cp1252", errors="replace").encode(), str(path))
        warnings.append("it is not UTF-8, and was read as Windows-1252")
    lines = (
        text.replace("\u00a0", " ")
        .replace("\u202f", " ")
        .replace("\u200b", "")
        .replace("\ufeff", "")
        .split("\n")
    )
    lines = [
        "" if line.lstrip().startswith(("#", "```")) and not line.startswith("#N/A") else line
        for line in lines
    ]
    stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    if stated:
        lines[0] = ""
    delimiter = (
        stated[1] if stated else _delimiter([line for line in lines[:10_000] if line.strip()][:_SAMPLE_LINES])
    )
    reader, rows = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            if any(cleaned := [cell.strip().removeprefix("'") for cell in cells]):
                rows.append(Row(reader.line_num, cleaned))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path} is empty")
    return Sheet(rows, delimiter, warnings)


def _delimiter(lines: list[str]) -> str:
    """The one that gives the most lines the same number of cells. A comma may be a decimal's, so it is last."""

    def agreement(delimiter: str) -> int:
        counts = Counter(re.sub(r'"[^"]*"', "", line).count(delimiter) for line in lines)
        return max((number for count, number in counts.items() if count), default=0)

    best = max(map(agreement, _DELIMITERS))
    return next(each for each in _DELIMITERS if agreement(each) >= max(best * 0.6, min(best, 2)))


def _unzipped(data: bytes, path: Path) -> bytes:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is a workbook: save it as CSV")
    if not data.startswith(b"PK\3\4"):
        return data
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
            tables = [name for name in names if name.lower().endswith(".csv")]
            if len(tables) != 1:
                is_workbook = any(name.endswith(".xml") for name in names)
                raise InputError(
                    f"{path} is a workbook: save it as CSV"
                    if is_workbook
                    else f"{path} must hold one CSV file"
                )
            with archive.open(tables[0]) as file:
                inner = file.read(MAX_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be unzipped: {error}") from None
    if len(inner) > MAX_BYTES:
        raise InputError(f"{path} unzips to more than the limit of {MAX_BYTES:,} bytes")
    return inner
