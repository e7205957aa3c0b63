"""A document as a Word file, through python-docx."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ifsens.errors import InputError
from ifsens.results.document.blocks import Block, Facts, Figure, Heading, Table, with_minus

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PAGE_WIDTH, _TEXT_WIDTH = 8.5, 6.9  # inches
_LONGEST_LABEL = 34  # characters of a column, past which its labels wrap
_FONT = "Times New Roman"  # by whose widths the columns are set
_SMALLEST = 6.5  # points, of the text in a table
_RIGHT, _CENTRE, _PARAGRAPH = 2, 1, 1  # python-docx's codes for alignments, and a kind of style


def save_word(title: str, blocks: Sequence[Block], path: Path) -> None:
    try:
        import docx
        from docx.shared import Inches, Pt, RGBColor
    except ImportError:
        raise InputError(
            "Saving to Word needs python-docx. Install it with 'pip install python-docx', which is "
            "also the extra 'word' of ifsens, or save as .html, which Word opens too."
        ) from None
    document = docx.Document()
    document.core_properties.title, document.core_properties.author = title, ""
    document.core_properties.comments = ""
    section = document.sections[0]
    section.left_margin = section.right_margin = Inches((_PAGE_WIDTH - _TEXT_WIDTH) / 2)
    for name in ("Title", "Heading 1", "Caption"):
        document.styles[name].font.color.rgb = RGBColor(0, 0, 0)
    for name in ("Normal", "No Spacing"):
        document.styles[name].font.name, document.styles[name].font.size = _FONT, Pt(11)
    cell = document.styles.add_style("Cell", _PARAGRAPH)
    cell.base_style, cell.font.size = document.styles["No Spacing"], Pt(_SMALLEST)
    document.styles["Title"].font.size = Pt(18)
    document.add_heading(title, 0)
    for block in blocks:
        if isinstance(block, Heading):
            document.add_heading(block.text, 1)
        elif isinstance(block, Facts):
            for name, text in block.pairs:
                paragraph = document.add_paragraph(style="No Spacing")
                paragraph.add_run(f"{name}: ").bold = True
                paragraph.add_run(_valid(text))
        elif isinstance(block, Table):
            caption = document.add_paragraph(_valid(block.caption), "Caption")
            caption.paragraph_format.keep_with_next = True
            _add_table(document, block)
            document.add_paragraph(style="No Spacing")
        elif isinstance(block, Figure):
            document.add_picture(io.BytesIO(block.png), Inches(min(block.inches, _TEXT_WIDTH)))
            document.paragraphs[-1].paragraph_format.keep_with_next = True
            document.add_paragraph(_valid(block.caption), "Caption")
        else:
            document.add_paragraph(_valid(block))
    document.save(str(path))


def _add_table(document: Any, table: Table) -> None:
    """With rules above and below the head and at the foot, as journals set them."""
    from docx.shared import Inches, Pt

    heads = [[""] * len(table.header)] * bool(table.spans) + [table.header]
    lengths = [min(width, _LONGEST_LABEL) + 3 for width in table.widths]
    font = min(9.0, max(130 * _TEXT_WIDTH / sum(lengths), _SMALLEST))
    inches = min(font / 130, _TEXT_WIDTH / sum(lengths))  # for each character
    grid = document.add_table(0, len(table.header))
    grid.autofit = False
    for column, length in zip(grid.columns, lengths, strict=True):
        column.width = Inches(inches * length)

    def write(cell: Any, text: str, alignment: int | None, is_head: bool) -> None:
        paragraph = cell.paragraphs[0]
        paragraph.style, paragraph.alignment = "Cell", alignment
        paragraph.paragraph_format.keep_with_next = is_head or len(table.rows) < 20
        if text:
            run = paragraph.add_run(_valid(text))
            run.bold, run.font.size = is_head, Pt(round(2 * font) / 2)

    for position, texts in enumerate([*heads, *table.rows]):
        row, is_head = grid.add_row(), position < len(heads)
        cells = row.cells
        for column, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            is_label = column < table.n_labels
            write(
                cell, text if is_label else with_minus(text), None if is_label else _RIGHT, is_head
            )
        sides = ["top"] * (position == 0)
        sides += ["bottom"] * (position + 1 in (len(heads), len(heads) + len(table.rows)))
        _mark(row, cells, sides, is_head)
    start = 0
    for title, count in table.spans:
        if title:
            write(grid.cell(0, start).merge(grid.cell(0, start + count - 1)), title, _CENTRE, True)
        start += count


def _mark(row: Any, cells: Sequence[Any], sides: list[str], repeats: bool) -> None:
    """python-docx has no method for rules or for a head that repeats, and advises its XML."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    if repeats:
        row._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {nsdecls('w')}/>"))
    rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
    for cell in cells if sides else ():
        borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>")
        cell._tc.get_or_add_tcPr().append(borders)


def _valid(text: str) -> str:
    return _NOT_IN_XML.sub(lambda found: f"[U+{ord(found[0]):04X}]", text)
