"""A document as HTML, Markdown or CSV. In each of them, users' text stays text."""

import csv
import html
import io
import re
from collections.abc import Callable, Sequence

from ifsens.common.wording import untypeset
from ifsens.results.document.blocks import (
    NUMBER,
    Block,
    Facts,
    Figure,
    Heading,
    Table,
    plain_number,
)

_LEFT = ' style="text-align: left"'
_MARKDOWN = re.compile(
    r"""[\\`*_\[\]{}|#$~^@"]"""  # markup anywhere
    r"|:(?=//)|(?<=www)\.|^[-+=](?= |$|[-=])"  # what would become a link, or start a list
    r"|-(?=-)|\.(?=\.)|:(?=[\w+-]+:)|(?<![^\W\d])'"  # a dash, an ellipsis, an emoji, a curly quote
)
_LIMIT = re.compile(rf"^\[({NUMBER.pattern})$|^({NUMBER.pattern})\]$")  # [0.025 or 0.975]
_NUMBERED_ITEM = re.compile(r"^(\d+)([.)] )")


def as_html(
    title: str, blocks: Sequence[Block], show: Callable[[Figure], str] = str, heading: str = "h4"
) -> str:
    parts = [_tags("h3", [title])] * bool(title)
    for block in blocks:
        if isinstance(block, Facts):
            rows = [_tags("th", [k], _LEFT) + _tags("td", [v], _LEFT) for k, v in block.pairs]
            parts.append(_html_table([], rows))
        elif isinstance(block, Table):
            parts += [_tags("p", [block.caption])] if block.caption else []
            parts.append(_html_table(*_html_rows(block)))
        elif isinstance(block, Heading):
            parts.append(_tags(heading, [block.text]))
        else:
            parts.append(show(block) if isinstance(block, Figure) else _tags("p", [block]))
    return untypeset("\n".join(parts))


def _tags(tag: str, texts: Sequence[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{html.escape(text)}</{tag}>" for text in texts)


def _html_rows(table: Table) -> tuple[list[str], list[str]]:
    def row(tag: str, cells: Sequence[str]) -> str:
        return _tags(tag, cells[: table.n_labels], _LEFT) + _tags(tag, cells[table.n_labels :])

    titles = "".join(
        _tags("th", [title], f' colspan="{count}" style="text-align: center"')
        for title, count in table.spans
    )
    return [titles, row("th", table.header)], [row("td", cells) for cells in table.rows]


def _html_table(head: Sequence[str], body: Sequence[str]) -> str:
    def part(tag: str, rows: Sequence[str]) -> list[str]:
        return [f"<{tag}>", *(f"<tr>{row}</tr>" for row in rows if row), f"</{tag}>"] * bool(rows)

    parts = [*part("thead", head), *part("tbody", body)]
    return "\n".join(['<table class="simpletable">', *parts, "</table>"])


def as_markdown(title: str, blocks: Sequence[Block], show: Callable[[Figure], str] = str) -> str:
    parts = [f"## {escaped(title)}"]
    for block in blocks:
        if isinstance(block, Facts):
            parts.append("\n".join(f"- **{k}:** {escaped(v)}" for k, v in block.pairs))
        elif isinstance(block, Table):
            parts += [escaped(block.caption)] if block.caption else []
            parts.append(_pipe_table(block))
        elif isinstance(block, Heading):
            parts.append(f"### {escaped(block.text)}")
        else:
            parts.append(show(block) if isinstance(block, Figure) else escaped(block))
    return "\n\n".join(parts) + "\n"


def _pipe_table(table: Table) -> str:
    header = table.under_titles([_LIMIT.sub(_as_percentage, head) for head in table.header])
    alignment = [":--" if j < table.n_labels else "--:" for j in range(len(header))]
    head, *body = ([escaped(cell) for cell in row] for row in (header, *table.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, alignment, *body))


def _as_percentage(limit: re.Match[str]) -> str:
    """As R heads a confidence limit. Half a pair of brackets makes no sense after a title."""
    return f"{100 * float(limit[0].strip('[]')):g}%"


def escaped(text: str) -> str:
    one_line = html.escape(" ".join(text.split()), quote=False)
    return _NUMBERED_ITEM.sub(r"\1\\\2", _MARKDOWN.sub(r"\\\g<0>", one_line))


def as_csv(title: str, blocks: Sequence[Block]) -> str:
    rows: list[Sequence[str]] = [[title]]
    for block in blocks:
        if isinstance(block, Facts):
            rows += block.pairs
        elif isinstance(block, Table):
            rows += [[], [block.caption]] if block.caption else [[]]
            rows += [block.titles] if block.spans else []
            rows += [block.header, *block.respelt(plain_number).rows]
        elif not isinstance(block, Figure):
            rows += [[], [block.text if isinstance(block, Heading) else block]]
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([map(_inert, row) for row in rows])
    return stream.getvalue()


def _inert(cell: str) -> str:
    if NUMBER.fullmatch(cell.removesuffix("%")):
        return cell
    # Some spreadsheets split cells at semicolons, tabs or line ends, whatever the quoting.
    return re.sub(r"(^|[;\t\r\n])([\s\"]*[=+\-@])", r"\1'\2", cell)
