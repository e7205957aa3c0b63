"""Independence constraints: typed as strings, read off a graph, or learned from data."""

from ifsens.independence.discovery.result import Discovery
from ifsens.independence.discovery.search import discover
from ifsens.independence.graphs.graph import Graph
from ifsens.independence.statement import Independence

__all__ = ["Discovery", "Graph", "Independence", "discover"]
