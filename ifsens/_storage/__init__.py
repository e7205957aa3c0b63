"""How ifsens objects are pickled, and how the pickles of every release are opened."""

from ifsens._storage import format1, format2
from ifsens._storage.format2 import load

__all__ = ["install", "load"]


def install() -> None:
    """Give the stored classes their pickling methods, once the whole package is imported."""
    format2.install()
    format1.install()
