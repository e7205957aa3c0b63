"""From a formula and a data frame to checked arrays: the only place that cleans users' data."""

from ifsens.design.clean import CleanFrame, clean_frame
from ifsens.design.model import Design, Role
from ifsens.design.table import column_names

__all__ = ["CleanFrame", "Design", "Role", "clean_frame", "column_names"]
