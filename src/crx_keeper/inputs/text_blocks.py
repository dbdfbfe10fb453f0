"""Decodes a table's text as it is read, in blocks of whole lines."""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from crx_keeper.errors import InputError
from crx_keeper.inputs.files import wide_encoding

MAX_LINE_CHARS = 1_000_000
_BLOCK_BYTES = 512 * 1024
# Windows saves the wider code page under the name of the narrower one.
_WIDER = {"shift_jis": "cp932", "gb2312": "gb18030", "euc_kr": "cp949", "big5": "cp950"}
_NOT_TABLES = (
    (
        re.compile(r"\s*<\?xml.{0,500}?(?:Excel\.Sheet|office:spreadsheet)", re.DOTALL),
        "an XML spreadsheet: open it, and save it as .xlsx or CSV",
    ),
    (
        re.compile(
            r"\s*(?:<(?:!doctype html|!--|html|head|body|table|meta|div|style)[\s>]|MIME-Version:)"
            r"|[^<,;|\t]*<.*?<t[dh][\s>]",
            re.I | re.DOTALL,
        ),
        "a web page (HTML): if a spreadsheet opens it as a table, save that as .xlsx or CSV",
    ),
    (re.compile(r"\s*<(?:\?xml|[\w:]+\s+xmlns)"), "XML: export the table as CSV or .xlsx"),
    (re.compile(r'\s*(?:\{\s*["}]|\[\s*[\[{"])'), "JSON: export the table as CSV or .xlsx"),
)


def with_plain_spaces(text: str) -> str:
    """Replace the spaces that do not break, and remove those with no width."""
    return text.replace("\u00a0", " ").replace("\u202f", " ").replace("\u200b", "").replace("\ufeff", "")


def text_blocks(
    read: Callable[[int], bytes], path: Path, encoding: str | None, warnings: list[str]
) -> Iterator[list[str]]:
    """Yield the file's lines, many at a time and without their ends."""
    data = read(_BLOCK_BYTES)
    stated = _codec_named(encoding, path) if encoding else None
    # A byte order mark is better evidence than the user's word.
    codec = wide_encoding(data) or ("utf-8" if data.startswith(codecs.BOM_UTF8) and stated else stated)
    decoder = codecs.getincrementaldecoder(codec or "utf-8")()
    lines_read, rest = 0, ""
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            undecoded = getattr(error, "object", data)
            if codec:
                line = lines_read + undecoded[: getattr(error, "start", 0)].count(b"\n") + 1
                advice = "set encoding to the file's own, or save" if codec == stated else "save"
                raise InputError(
                    f"{path}, line {line}: this is not {codec.upper()} text: {advice} the file as UTF-8"
                ) from None
            codec, decoder = "cp1252", codecs.getincrementaldecoder("cp1252")("replace")
            text = decoder.decode(undecoded.removeprefix(codecs.BOM_UTF8))
            warnings.append(
                "it is not UTF-8, and was read as Windows-1252: if that is wrong, set encoding, "
                "such as to shift-jis or cp1251"
            )
        if "\0" in text:
            raise InputError(f"{path} is not a text file")
        text = with_plain_spaces(rest + text)
        if not lines_read:
            _refuse_other_formats(text, path)
        # The next block may start with the other half of a CR LF.
        held = "\r" if data and text.endswith("\r") else ""
        if "\r" in text:
            text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
        lines = (text if data else text.removesuffix("\x1a")).split("\n")
        if len(lines[0]) > MAX_LINE_CHARS:  # any other line lies within one block
            raise InputError(
                f"{path}, line {lines_read + 1}: it is longer than the limit of {MAX_LINE_CHARS:,} characters"
            )
        if not data:
            yield lines
            return
        rest = lines.pop() + held
        lines_read += len(lines)
        if lines:
            yield lines
        data = read(_BLOCK_BYTES)


def _codec_named(encoding: str, path: Path) -> str:
    try:
        "a".encode(encoding)  # refuses codecs such as base64, which `lookup` knows too
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {encoding[:60]!r} is not an encoding such as utf-8, shift-jis or cp1251"
        ) from None
    return _WIDER.get(name, name)


def _refuse_other_formats(start: str, path: Path) -> None:
    for pattern, what in _NOT_TABLES:
        if pattern.match(start):
            raise InputError(f"{path} is {what}")
