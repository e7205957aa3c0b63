"""From a formula and a data frame to checked arrays: the only place that cleans users' data."""

from ifsens.design.build import build_design
from ifsens.design.copies import build_designs
from ifsens.design.data.frame import CleanFrame, clean_frame
from ifsens.design.data.table import column_names
from ifsens.design.formula.namespace import caller_namespace
from ifsens.design.groups import Groups, read_groups
from ifsens.design.model import Design, Role

__all__ = [
    "CleanFrame",
    "Design",
    "Groups",
    "Role",
    "build_design",
    "build_designs",
    "caller_namespace",
    "clean_frame",
    "column_names",
    "read_groups",
]
