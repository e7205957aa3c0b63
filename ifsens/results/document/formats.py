"""The methods by which a summary or a report gives itself in each format."""

from collections.abc import Sequence

from ifsens.results.document import latex, markup, text
from ifsens.results.document.blocks import Block, Figure


class Document:
    """A title and blocks. It prints as text, and shows itself in a notebook as HTML."""

    def __init__(self, title: str, blocks: Sequence[Block]) -> None:
        self._title, self._blocks = title, blocks

    def _contents(self) -> Sequence[Block]:
        return [block for block in self._blocks if not isinstance(block, Figure)]

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide.

        Returns
        -------
        str
        """
        return text.as_text(self._title, self._contents())

    def as_html(self) -> str:
        """A fragment of HTML, with users' names escaped.

        Returns
        -------
        str
        """
        return markup.as_html(self._title, self._contents())

    def as_latex(self) -> str:
        """A fragment of LaTeX, which needs only the booktabs package.

        Greek and accented letters become commands, so that pdflatex compiles them. A character
        that its standard fonts lack, as in Chinese or Cyrillic, is shown by its code point.

        Returns
        -------
        str
        """
        return latex.as_latex(self._title, self._contents())

    def as_markdown(self) -> str:
        """Markdown with pipe tables, as GitHub, Quarto and pandoc read it.

        Returns
        -------
        str
        """
        return markup.as_markdown(self._title, self._contents())

    def as_csv(self) -> str:
        """CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe.

        Returns
        -------
        str
        """
        return markup.as_csv(self._title, self._contents())
