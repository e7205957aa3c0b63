"""The structure that the summary and the report share, and its formats."""

from ifsens.results.document.blocks import Block, Facts, Heading, Table
from ifsens.results.document.formats import Document

__all__ = ["Block", "Document", "Facts", "Heading", "Table"]
