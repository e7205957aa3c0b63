"""A document as LaTeX in pure ASCII, which pdflatex compiles with booktabs alone."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from ifsens.results.document.blocks import WIDTH, Block, Facts, Figure, Heading, Table, with_minus

_WIDEST_AT_FULL_SIZE = 50  # characters of a table, within the margins of the article class
PAGE_WIDTH = 110  # characters of a table in small type, within the margins of a saved report
_ROWS_PER_PAGE = 40  # a tabular cannot break across pages

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
# TeX has no command for the letters that look like Latin ones.
_GREEK_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_MATHS = {
    chr(first + position): name
    for first, names in ((0x3B1, _GREEK), (0x391, _GREEK_CAPITALS))
    for position, name in enumerate(names.split())
} | {
    "\N{LESS-THAN OR EQUAL TO}": "leq",
    "\N{GREATER-THAN OR EQUAL TO}": "geq",
    "\N{NOT EQUAL TO}": "neq",
    "\N{ALMOST EQUAL TO}": "approx",
    "\N{PLUS-MINUS SIGN}": "pm",
    "\N{MULTIPLICATION SIGN}": "times",
    "\N{MIDDLE DOT}": "cdot",
    "\N{INFINITY}": "infty",
    "\N{INCREMENT}": "Delta",
    "\N{RIGHTWARDS ARROW}": "rightarrow",
    "\N{UP TACK}": "perp",
}
_COMMANDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "`": "textasciigrave",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "\N{EN DASH}": "textendash",
    "\N{EM DASH}": "textemdash",
    "\N{LEFT SINGLE QUOTATION MARK}": "textquoteleft",
    "\N{RIGHT SINGLE QUOTATION MARK}": "textquoteright",
    "\N{LEFT DOUBLE QUOTATION MARK}": "textquotedblleft",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "textquotedblright",
    "\N{LATIN SMALL LETTER DOTLESS I}": "i",
    "°": "textdegree",
    "€": "texteuro",
    "£": "pounds",
} | dict(zip("ßæÆœŒøØłŁ", ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"), strict=True))
_SPELLINGS = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # or a row's \\ would take them
    | {character: f"\\{name}{{}}" for character, name in _COMMANDS.items()}
    | {c: name if len(name) == 1 else rf"\ensuremath{{\{name}}}" for c, name in _MATHS.items()}
    | {'"': r"\texttt{\char34}", "\N{MINUS SIGN}": r"\ensuremath{-}", "\N{FRACTION SLASH}": "/"}
)
# Unicode's combining marks, and TeX's accent for each. The ogonek needs another font encoding.
_MARKS = (
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0326\u0328"
)
_ACCENTS = dict(zip(_MARKS, [*"`'^~=u.\"rHvdc", "textcommabelow", "k"], strict=True))


def as_latex(
    title: str, blocks: Sequence[Block], show: Callable[[Figure], str] = str, width: int = WIDTH
) -> str:
    parts = [centred([rf"\textbf{{{escaped(title)}}}"])]
    for block in blocks:
        if isinstance(block, Facts):
            rows = [_row(pair) for pair in block.pairs]
            parts.append(centred(_tabular(r"lp{0.7\linewidth}", rows)))
        elif isinstance(block, Table):
            panels, stubs = block.respelt(with_minus).panels(width)
            first, *others = (page for panel in panels for page in _pages(panel, stubs))
            caption = [rf"{escaped(block.caption)}\\*[1ex]"] if block.caption else []
            parts += [centred(page) for page in (caption + first, *others)]
        elif isinstance(block, Heading):
            parts.append(rf"\subsection*{{{escaped(block.text)}}}")
        else:
            parts.append(show(block) if isinstance(block, Figure) else escaped(block))
    return "\n\n".join(parts) + "\n"


def escaped(text: str) -> str:
    """Text that typesets as itself. A character that TeX's fonts lack shows its code point."""
    spelt = "".join(map(_spelling, unicodedata.normalize("NFC", text)))
    return re.sub(r"(?<!\\)([-',])(?=\1)", r"\1{}", spelt)  # two would join into a dash or a quote


def _spelling(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character

    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and base in _MATHS:  # a Greek vowel, which keeps only its stress
        stress = r"\acute" if "\N{COMBINING ACUTE ACCENT}" in marks else ""
        return rf"\ensuremath{{{stress}{{{_spelling(base)}}}}}"
    if marks and base.isascii() and all(mark in _ACCENTS for mark in marks):
        spelt = _spelling(base)
        for mark in marks:
            spelt = f"\\{_ACCENTS[mark]}{{{spelt}}}"
        return rf"{{\fontencoding{{T1}}\selectfont{spelt}}}" if "\u0328" in marks else spelt

    plain = unicodedata.normalize("NFKC", character)  # as for a ligature, or a raised digit
    form = unicodedata.decomposition(character).partition(" ")[0]
    if form == "<fraction>":
        above, _, below = plain.partition("\N{FRACTION SLASH}")
        return rf"\ensuremath{{\frac{{{above}}}{{{below}}}}}"
    if plain != character and form != "<circle>":
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(form, "")
        return f"{command}{{{escaped(plain)}}}"
    return rf"{{[}}U+{ord(character):04X}{{]}}\allowbreak{{}}"


def _pages(table: Table, stubs: Sequence[str]) -> list[list[str]]:
    """The lines of each tabular that a panel takes."""
    count = len(table.header)
    head = [*_titles(table), _row(table.header), r"\midrule"]

    body = []
    for stub, row in zip(stubs, table.rows, strict=True):
        if stub:
            box = rf"\parbox[t]{{0.95\linewidth}}{{\raggedright\emph{{{escaped(stub)}}}\strut}}"
            body.append(rf"\multicolumn{{{count}}}{{l}}{{\rlap{{{box}}}}} \\")
        body.append(_row(row))

    is_wide = table.width > _WIDEST_AT_FULL_SIZE
    size = [r"\footnotesize\setlength{\tabcolsep}{3pt}"] if is_wide else []
    columns = "l" * table.n_labels + "r" * (count - table.n_labels)
    return [
        size + _tabular(columns, head + body[start : start + _ROWS_PER_PAGE], any(stubs))
        for start in range(0, len(body), _ROWS_PER_PAGE)
    ]


def _titles(table: Table) -> list[str]:
    """The row of titles, and a rule under each that shows which columns it spans."""
    titles, rules, last = [], [], 0
    for title, count in table.spans:
        first = last + 1
        last = last + count
        titles.append(rf"\multicolumn{{{count}}}{{c}}{{{escaped(title)}}}")
        if title:
            rules.append(rf"\cmidrule(l){{{first}-{last}}}")
    return [" & ".join(titles) + r" \\", " ".join(rules)] if titles else []


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"


def _tabular(columns: str, rows: list[str], full_width: bool = False) -> list[str]:
    name, layout = "tabular", f"{{{columns}}}"
    if full_width:
        name, layout = "tabular*", rf"{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}}}"
    return [rf"\begin{{{name}}}{layout}", r"\toprule", *rows, r"\bottomrule", rf"\end{{{name}}}"]


def centred(lines: list[str]) -> str:
    return "\n".join([r"\begin{center}", *lines, r"\end{center}"])
