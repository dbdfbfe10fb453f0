"""Strategies that spoil a TOML text, by the character and by the value."""

import re

from hypothesis import strategies as st

ODD_VALUES = [
    *[
        "0",
        "-1",
        "0.5",
        "1e400",
        "-1e-400",
        "nan",
        "inf",
        "1e999999999",
        "true",
        '""',
        '"x"',
        '"\\u0000"',
        "[]",
        "[[]]",
        "[1,2]",
        "{}",
        "{a=1}",
        "[{}]",
        "2025-03-04",
        "12:00:00",
    ],
    "0001-01-01T00:00:00+23:00",
    "9999-12-31T23:59:59Z",
    "9" * 5000,
    "0x" + "f" * 5000,
    "[" * 3000,
]


@st.composite
def damaged(draw, text):
    for _ in range(draw(st.integers(1, 2))):
        if draw(st.booleans()) and (
            values := list(re.finditer(r"(?<== )[^\s,\[{][^\n,}]*|(?<== )[\[{].*[\]}]", text))
        ):
            spoilt = draw(st.sampled_from(values))
            text = text[: spoilt.start()] + draw(st.sampled_from(ODD_VALUES)) + text[spoilt.end() :]
        else:
            at = draw(st.integers(0, len(text)))
            text = (
                text[:at]
                + draw(st.text('[]{}".,=#\n\\a0é ', max_size=3))
                + text[at + draw(st.integers(0, 12)) :]
            )
    return text
