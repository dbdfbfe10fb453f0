"""Reads what the styles of an .xlsx file say about a cell's meaning: its number format, and a line through it."""

from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import BUILTIN_FORMATS

from crx_keeper.inputs.workbook_cells import writer_for
from crx_keeper.inputs.xlsx_parts import TRUE


class Styles:
    """A workbook's styles, each by the index that a cell gives."""

    def __init__(self, part: Element, is_1904: bool) -> None:
        codes = dict(BUILTIN_FORMATS)
        for each in part.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(each.attrib["numFmtId"])] = each.get("formatCode", "")
        styles = _listed(part, "cellXfs", "xf")
        used = [int(style.get("numFmtId", 0)) for style in styles]
        writers = {each: writer_for(each, codes.get(each), is_1904) for each in {0, *used}}
        self.plain = writers[0]
        self.writers = {str(index): writers[format_id] for index, format_id in enumerate(used)}
        """The function that gives the text of a stored number."""
        fonts = {str(index) for index, font in enumerate(_listed(part, "fonts", "font")) if is_struck(font)}
        self.struck = {str(index) for index, style in enumerate(styles) if style.get("fontId") in fonts}


def is_struck(font: Element | None) -> bool:
    line = None if font is None else font.find("{*}strike")
    return line is not None and line.get("val", "1") in TRUE


def _listed(part: Element, parent: str, name: str) -> list[Element]:
    """Return the items of a list. One may be wrapped in AlternateContent, whose last form is the standard one."""
    return [[item, *item.iterfind(f"*/{{*}}{name}")][-1] for item in part.iterfind(f"{{*}}{parent}/*")]
