"""From a formula and a data frame to checked arrays: the only place that cleans users' data."""

from ifsens.design.build import build_design
from ifsens.design.clean import CleanFrame, clean_frame
from ifsens.design.model import Design, Role
from ifsens.design.names import caller_namespace
from ifsens.design.table import column_names

__all__ = [
    "CleanFrame",
    "Design",
    "Role",
    "build_design",
    "caller_namespace",
    "clean_frame",
    "column_names",
]
