"""Small book files, and a scenario to read them in."""

from crx_keeper.sandbox.fx.scenario.listing import listing_of

SCENARIO = """
start = 2026-12-14T15:00:00Z
end = 2026-12-22T20:00:00Z
party = [{ name = "acme" }, { name = "dealer" }, { name = "Total" }, { name = "Müller AG" }]
[prices]
"USD/MXN" = [[2026-12-01T15:00:00Z, 1.85], [2026-12-14T15:00:00Z, 18.5], [2026-12-15T15:00:00Z, 185]]
"USD/CHF" = [[2026-12-14T15:00:00Z, 0.88]]
"USD/JPY" = [[2026-12-14T15:00:00Z, 150]]
"USD/KRW" = [[2026-12-14T15:00:00Z, 1400]]
"""
ROW = {
    "party": "acme",
    "counterparty": "dealer",
    "side": "buy",
    "pair": "USD/MXN",
    "notional": "1000000",
    "rate": "18.55",
    "im_bps": "500",
}


def csv_of(*changes):
    """Return a book with a row for each change to `ROW`. A change to None takes a column out."""
    rows = [{key: text for key, text in (ROW | change).items() if text is not None} for change in changes]
    headings = list(dict.fromkeys(key for row in rows for key in row))
    table = [headings, *([row.get(key, "") for key in headings] for row in rows)]
    return "".join(",".join(f'"{cell}"' for cell in cells) + "\n" for cells in table)


def listed(folder, book, name="book.csv", **options):
    """Read a book in the scenario. With no `book`, the file is there already."""
    if book is not None:
        (folder / name).write_bytes(book.encode() if isinstance(book, str) else book)
    (folder / "scenario.toml").write_text(f'book = "{name}"\n{SCENARIO}', encoding="utf-8")
    return listing_of(folder / "scenario.toml", options)


def warned(listing):
    return "\n".join(listing.warnings)


def lines_of(listing):
    return [position["line"] for position in listing.positions]
