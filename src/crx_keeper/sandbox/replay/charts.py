"""Builds a self-contained HTML page with charts and tables. All text is escaped here."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from operator import itemgetter
from typing import NamedTuple

from crx_keeper.clock import format_minute, iso
from crx_keeper.core.units import DAY
from crx_keeper.sandbox.replay.timeline import Line
from crx_keeper.sandbox.replay.totals import TotalRow

_WIDTH = 560
_HEIGHT = 190
_LEFT = 72
_RIGHT = 6
_TOP = 8
_BOTTOM = 22
_PLOT_HEIGHT = _HEIGHT - _TOP - _BOTTOM
_MOST_POINTS = 1200
_MARK_SPACE = 11
_MOST_MARK_ROWS = 8
_PROSE = ("Why", "Positions")
"""The columns that may wrap. A name stays on one line."""

Points = Sequence[tuple[int, float]]


class Html(str):
    """Markup that is already escaped."""


def tag(name: str, *children: object, **attributes: object) -> Html:
    """Return an element. Its attributes, and any child that is not `Html`, are escaped."""
    pairs = "".join(f' {key.rstrip("_")}="{escape(str(value))}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, Html) else escape(str(child)) for child in children)
    return Html(f"<{name}{pairs}>{inner}</{name}>")


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "figures") -> Html:
    """Return a table of CSS class `kind`. A column whose name starts with `>` holds numbers."""
    kinds = ["number" if name.startswith(">") else "prose" if name in _PROSE else "text" for name in columns]

    headings = [name.lstrip(">") for name in columns]

    def row_of(element: str, cells: Sequence[object]) -> Html:
        # A narrow screen shows each cell under its title, in place of a row of headings.
        described = zip(cells, kinds, headings, strict=True)
        inner = (tag(element, cell, class_=each, title=heading) for cell, each, heading in described)
        return tag("tr", *inner, class_="total") if isinstance(cells, TotalRow) else tag("tr", *inner)

    head = tag("thead", row_of("th", headings))
    body = tag("tbody", *(row_of("td", row) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scroll")


def timeline_table(lines: Iterable[Line]) -> Html:
    rows = (
        (tag("time", format_minute(at)), who, tag("b", what, class_=tone), why)
        for at, who, what, tone, why in lines
    )
    return table(("UTC", "Who", "What", "Why"), rows, "timeline")


def legend(*entries: tuple[str, str]) -> Html:
    """Return a chart's legend, from pairs of a CSS class and its meaning."""
    return tag("p", *(tag("span", tag("i", class_=kind), meaning) for kind, meaning in entries), class_="key")


def _marks_legend(marks: Iterable[Line]) -> Html:
    """Return what each colour of a chart's marks means, in the order in which they first come."""
    meanings: dict[str, dict[str, None]] = {}
    for mark in marks:
        meanings.setdefault(mark.tone, {})[mark.what] = None
    spans = (
        tag("span", tag("i", class_=f"{tone} mark"), ", ".join(words)) for tone, words in meanings.items()
    )
    return tag("p", *spans, class_="key")


def page(title: str, *body: Html) -> str:
    style = (files("crx_keeper.sandbox.replay") / "report.css").read_text(encoding="utf-8")
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    policy = """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
    parts = (
        tag("head", Html(head + policy), tag("title", title), tag("style", Html(style))),
        tag("body", tag("h1", title), *body),
    )
    return f"<!doctype html>\n{tag('html', *parts, lang='en')}\n"


class Frame(NamedTuple):
    """The span of time that a chart covers."""

    start: int
    end: int

    def x(self, time: float) -> float:
        """Return the horizontal position of a time, clamped to the frame."""
        share = (time - self.start) / max(1, self.end - self.start)
        return round(_LEFT + (_WIDTH - _LEFT - _RIGHT) * min(1, max(0, share)), 1)

    def chart(
        self,
        title: str,
        lines: Sequence[tuple[str, Points]],
        shades: Iterable[tuple[str, int, int]],
        marks: Iterable[Line] = (),
    ) -> Html:
        """Return a step chart: each line holds its value until its next point.

        Each line and each shaded span starts with its CSS class.
        """
        values = [value for _, points in lines for _, value in points]
        ticks = _ticks(min(values), max(values))

        def y(value: float) -> float:
            return round(_TOP + _PLOT_HEIGHT * (ticks[-1] - value) / (ticks[-1] - ticks[0]), 1)

        bands = ((kind, self.x(start), self.x(end) - self.x(start)) for kind, start, end in shades)
        parts = [
            tag("rect", x=x, y=_TOP, width=f"{width:.1f}", height=_PLOT_HEIGHT, class_=kind)
            for kind, x, width in bands
            if width > 0.25
        ]
        for tick in ticks:
            parts.append(tag("path", d=f"M{_LEFT} {y(tick)}H{_WIDTH - _RIGHT}", class_="grid"))
            parts.append(tag("text", _tick_text(tick), x=_LEFT - 6, y=y(tick) + 4, class_="end"))
        for share, anchor in ((0, "start"), (0.5, "middle"), (1, "end")):
            time = self.start + int(share * (self.end - self.start))
            label = format_minute(time) if self.end - self.start < 10 * DAY else iso(time)[:10]
            parts.append(tag("text", label, x=self.x(time), y=_HEIGHT - 5, class_=anchor))
        for kind, points in lines:
            (first, value), *rest = _thinned(points)
            steps = "".join(f"H{self.x(time)}V{y(value)}" for time, value in rest)
            parts.append(tag("path", d=f"M{self.x(first)} {y(value)}{steps}", class_=kind))
        marks = list(marks)
        last_x: list[float] = []
        for mark in marks:
            # Marks that would hide each other go one under the other.
            x = self.x(mark.time)
            row = next((row for row, taken in enumerate(last_x) if x - taken >= _MARK_SPACE), len(last_x))
            row = min(row, _MOST_MARK_ROWS - 1)
            last_x[row : row + 1] = [x]
            hint = tag("title", f"{format_minute(mark.time)} {mark.what}: {mark.why}")
            parts.append(tag("circle", hint, cx=x, cy=_TOP + row * _MARK_SPACE, r=4.5, class_=mark.tone))
        return tag(
            "figure",
            tag("figcaption", title),
            tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img"),
            *([_marks_legend(marks)] if marks else []),
        )


def _ticks(low: float, high: float) -> list[float]:
    """Return a few round values that span the range, for the vertical axis."""
    span = high - low or abs(high) / 50 or 1
    unit = 10.0 ** math.floor(math.log10(span / 4))
    step = next(unit * times for times in (1, 2, 5, 10) if unit * times >= span / 4)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(first + 1, math.ceil(high / step)) + 1)]


def _tick_text(tick: float) -> str:
    """Return an axis label that is short enough for the margin."""
    for unit, suffix in ((1e9, "bn"), (1e6, "m")):
        if abs(tick) >= unit:
            return f"{tick / unit:,.7g}{suffix}"
    return f"{tick:,.10g}"


def _thinned(points: Points) -> Points:
    """Reduce a long line to the lowest, highest and last point of each stretch."""
    if len(points) <= _MOST_POINTS:
        return points
    size = math.ceil(len(points) / (_MOST_POINTS // 3))
    value_of = itemgetter(1)
    thinned = [points[0]]
    for start in range(0, len(points), size):
        stretch = points[start : start + size]
        thinned += sorted({min(stretch, key=value_of), max(stretch, key=value_of), stretch[-1]})
    return thinned
