"""Writes workbooks for tests."""

import openpyxl
from openpyxl.styles import Font


def write_workbook(path, tabs, *, merged=(), formats=None, struck=()):
    """Write a list of rows, or a dict of such lists by tab, and return the path.

    A number, date or time is stored as one, and None is a blank. `merged` holds ranges such as "B1:C1", and
    `formats` maps a cell such as "D2" to a number format such as "0%". `struck` holds the cells that have a line
    through them. All three apply to the first tab.
    """
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (tabs if isinstance(tabs, dict) else {"Sheet1": tabs}).items():
        tab = book.create_sheet(name)
        for row in rows:
            tab.append(list(row))
    for cells in merged:
        book.worksheets[0].merge_cells(cells)
    for cell, code in (formats or {}).items():
        book.worksheets[0][cell].number_format = code
    for cell in struck:
        book.worksheets[0][cell].font = Font(strike=True)
    book.save(path)
    return path
