"""A document as plain text, at most 80 columns wide."""

import textwrap
from collections.abc import Sequence

from ifsens.results.document.blocks import WIDTH, Block, Facts, Heading, Table

_RULE = "=" * WIDTH
_WIDEST_GAP = 8  # between columns


def as_text(title: str, blocks: Sequence[Block]) -> str:
    lines = [title.center(WIDTH).rstrip(), _RULE]
    for block in blocks:
        if isinstance(block, Facts):
            lines += [*[_RULE] * (lines[-1] != _RULE), *_facts(block), _RULE]
        elif isinstance(block, Heading):
            lines += ["", block.text, _RULE]
        elif isinstance(block, Table | str):
            if lines[-1] != _RULE:
                lines.append("")
            lines += _table(block) if isinstance(block, Table) else _wrap(block)
    return "\n".join(lines)


def _facts(facts: Facts) -> list[str]:
    indent = max(len(label) for label, _ in facts.pairs) + 2
    return [
        line
        for label, text in facts.pairs
        for line in _wrap(text, f"{label}:".ljust(indent), " " * indent)
    ]


def _table(table: Table) -> list[str]:
    lines = _wrap(table.caption)
    panels, stubs = table.panels()
    for panel in panels:
        lines += [*_panel(panel, stubs), _RULE]
    return lines


def _panel(table: Table, stubs: Sequence[str]) -> list[str]:
    widths = table.widths
    gap = max(1, min((WIDTH - sum(widths)) // len(widths), _WIDEST_GAP))
    has_margin = not table.n_labels and sum(widths) + gap * len(widths) <= WIDTH
    margin = " " * gap * has_margin

    def line(cells: Sequence[str]) -> str:
        padded = [
            " ".join(cell.splitlines()).replace("\t", " ").ljust(width)
            if column < table.n_labels
            else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(cells, widths, strict=True))
        ]
        return (margin + (" " * gap).join(padded)).rstrip()

    titles, start = [], 0
    for title, count in table.spans:
        room = sum(widths[start : start + count]) + gap * (count - 1)
        has_room_for_dashes = title and room >= len(title) + 4
        titles.append(f" {title} ".center(room, "-") if has_room_for_dashes else title.rjust(room))
        start += count

    lines = [(margin + (" " * gap).join(titles)).rstrip()] if titles else []
    lines += [line(table.header), "-" * WIDTH]
    for stub, row in zip(stubs, table.rows, strict=True):
        lines += [*_wrap(stub), line(row)]
    return lines


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
