"""TOML files, into typed records. Each error names the file and the key."""

import difflib
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect as shapes

from crx_keeper.errors import InputError
from crx_keeper.inputs.files import read_text

T = TypeVar("T")

MAX_BYTES = 16 * 1024 * 1024
_MAX_DOTS = 32
_HINTS = (
    (r"^\s*```", "take out the Markdown fence"),
    (r"[\u2018\u2019\u201c\u201d]", "use straight quotes"),
    (r"[\u00a0\u202f\u200b]", "it has a no-break or invisible space"),
    (r'"[^"]*\\', "put a Windows path in single quotes"),
    (r"=\s*-?\d+,\d", "write numbers with no commas, and with a point for decimals"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(0x|\d+[a-z]|[A-Za-z])", "text needs quotes"),
    (r"^\s*[\w.\[]+/", "a key with a slash needs quotes"),
)
_WORDS = {"object": "table", "str": "text", "int": "whole number", "float": "number", "bool": "true or false"}


def read_toml(path: Path) -> dict[str, Any]:
    """Numbers with a point are decimals, never binary floats."""
    text = read_text(path, MAX_BYTES)
    # The parser's time grows with the square of a key's depth.
    if found := re.search(
        rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{{0,200}}"|'[^'\n]{{0,200}}')[ \t]*+){{{_MAX_DOTS}}}""", text
    ):
        raise InputError(
            f"{path}, line {text.count(chr(10), 0, found.start()) + 1}: a key is nested too deeply"
        )
    if found := re.search(r"\b0[xob][0-9a-fA-F_]{300}", text):
        raise InputError(f"{path}, line {text.count(chr(10), 0, found.start()) + 1}: a number is too long")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1][:500] if place else ""
        hint = next((f": {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError(f"{path} has a number that is too long, or values nested too deeply") from None


def convert(data: object, shape: type[T], where: str) -> T:
    try:
        return msgspec.convert(data, shape)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).replace(" - at `key` in `$", " as each key - at `$").partition(" - at `$")
        raise InputError(f"{where}: {_explained(cause, path.rstrip('`'), data, shape)}") from None


def _explained(cause: str, path: str, data: Any, record: type) -> str:
    place, shape = "", shapes.type_info(record)
    for name, index in re.findall(r"\.(\w+)|\[(\d+|\.\.\.)\]", path):
        if name:
            place, data, shape = f"{place}.{name}", data.get(name), _fields(shape).get(name, shapes.AnyType())
        elif isinstance(shape, shapes.DictType):
            key = next((key for key in data if not _fits(data[key], shape.value_type)), next(iter(data)))
            place, data, shape = f'{place}."{key}"', data[key], shape.value_type
        elif index.isdigit() and isinstance(data, list):
            place, data = f"{place}[{int(index) + 1}]", data[int(index)]
            shape = getattr(shape, "item_type", shapes.AnyType())
        if not isinstance(data, dict | list):
            break
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        known = list(_fields(shape))
        close = difflib.get_close_matches(found[1].lower(), known, n=1)
        advice = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
        return f"{place}.{found[1][:80]}: no such key: {advice}".lstrip(".")
    if found := re.fullmatch(r"Object missing required field `(.*)`", cause):
        return f"{place}.{found[1]} is missing".lstrip(".")
    cause = re.sub(r"`(\w+)(?: \| null)?`", lambda word: _WORDS.get(word[1], word[1]), cause)
    cause = cause.replace("text matching regex '^0x[0-9a-fA-F]{40}$'", "an address: 0x and 40 hex digits")
    return f"{place}: {cause[0].lower()}{cause[1:]}".lstrip(".: ")


def _fields(shape: shapes.Type) -> dict[str, shapes.Type]:
    options = shape.types if isinstance(shape, shapes.UnionType) else (shape,)
    records = (option for option in options if isinstance(option, shapes.StructType))
    return {field.encode_name: field.type for record in records for field in record.fields}


def _fits(value: object, shape: shapes.Type) -> bool:
    """msgspec does not say which key of a table was wrong."""
    plain = {shapes.DecimalType: Decimal, shapes.StrType: str}.get(type(shape), object)
    try:
        msgspec.convert(value, shape.cls if isinstance(shape, shapes.StructType | shapes.EnumType) else plain)
    except msgspec.ValidationError:
        return False
    return True
