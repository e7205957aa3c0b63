"""A report as a whole document, with numbered tables and figures."""

import base64
import html
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from ifsens.errors import InputError
from ifsens.results.document import latex, markup
from ifsens.results.document.blocks import Block, Figure, Table, with_minus
from ifsens.results.document.word import save_word

_STYLE = """
body { font: 16px/1.5 Georgia, serif; color: #1a1a1a; max-width: 54em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.7em } h2 { font-size: 1.25em; margin-top: 2em; break-after: avoid }
table { border-collapse: collapse; margin: 0.5em 0 1em; font-size: 0.88em; font-variant-numeric: lining-nums tabular-nums;
  border-top: 2px solid; border-bottom: 2px solid; display: block; overflow-x: auto; width: fit-content; max-width: 100% }
th, td { padding: 0.15em 0.55em; text-align: right; vertical-align: top }
td:not([style]) { white-space: nowrap } table:not(:has(tr:nth-child(20))) { break-inside: avoid }
thead tr:last-child, thead th[colspan]:not(:empty) { border-bottom: 1px solid }
figure { margin: 1.5em 0; break-inside: avoid } img { max-width: 100% }
p:has(+ table) { margin-bottom: 0; break-after: avoid }
"""  # noqa: E501
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{booktabs,graphicx}
\setlength{\parindent}{0pt}\setlength{\parskip}{1ex}\sloppy
\begin{document}
"""


def save(title: str, blocks: Sequence[Block], path: Path) -> None:
    savers = {".html": _save_html, ".docx": save_word, ".md": _save_markdown, ".tex": _save_latex}
    if path.suffix.lower() not in savers:
        raise InputError(f"The file name must end in {', '.join(savers)}; got {path.name!r}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {str(path.parent)!r}. Create it, or save elsewhere.")
    savers[path.suffix.lower()](title, _numbered(blocks), path)


def _numbered(blocks: Sequence[Block]) -> list[Block]:
    tables, figures, numbered = count(1), count(1), []
    for block in blocks:
        if isinstance(block, Table):
            caption = (block.caption or block.title).rstrip(":")
            block = replace(block, caption=f"Table {next(tables)}. {caption}.")
        elif isinstance(block, Figure):
            if not block.drawn.png:
                continue
            block = replace(block.drawn, caption=f"Figure {next(figures)}. {block.caption}")
        numbered.append(block)
    return numbered


def _save_html(title: str, blocks: Sequence[Block], path: Path) -> None:
    def embedded(figure: Figure) -> str:
        source, caption = base64.b64encode(figure.png).decode(), html.escape(figure.caption)
        image = (
            f'<img src="data:image/png;base64,{source}" alt="" width="{figure.inches * 105:.0f}">'
        )
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"

    blocks = [each.respelt(with_minus) if isinstance(each, Table) else each for each in blocks]
    head = f'<meta charset="utf-8"><title>{html.escape(title)}</title><style>{_STYLE}</style>'
    body = f"<h1>{html.escape(title)}</h1>\n{markup.as_html('', blocks, embedded, 'h2')}"
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
    path.write_text(page, encoding="utf-8")


def _save_markdown(title: str, blocks: Sequence[Block], path: Path) -> None:
    def linked(figure: Figure) -> str:
        return f"![{markup.escaped(figure.caption)}]({_beside(path, figure)})"

    path.write_text(markup.as_markdown(title, blocks, linked), encoding="utf-8")


def _save_latex(title: str, blocks: Sequence[Block], path: Path) -> None:
    def included(figure: Figure) -> str:
        size = rf"width={min(figure.inches, 6.5):.1f}in,height=0.8\textheight,keepaspectratio"
        picture = rf"\includegraphics[{size}]{{{_beside(path, figure)}}}"
        return latex.centred([rf"{picture}\\*", latex.escaped(figure.caption)])

    body = latex.as_latex(title, blocks, included, latex.PAGE_WIDTH)
    path.write_text(f"{_PREAMBLE}{body}\\end{{document}}\n", encoding="ascii")


def _beside(path: Path, figure: Figure) -> str:
    """Write a figure next to the document, under a name that needs no quoting."""
    stem = re.sub(r"[^A-Za-z0-9-]", lambda found: f"-{ord(found[0]):x}", path.stem)
    name = f"{stem}-figure{figure.caption.split()[1]}png"
    path.with_name(name).write_bytes(figure.png)
    return name
