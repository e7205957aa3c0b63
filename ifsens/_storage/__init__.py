"""How ifsens objects are pickled, and how the pickles of every release are opened."""

from ifsens._storage import format1, packing
from ifsens._storage.packing import load

__all__ = ["install", "load"]


def install() -> None:
    """Give the stored classes their pickling methods, once the whole package is imported."""
    packing.install()
    format1.install()
