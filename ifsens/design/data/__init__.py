"""Reading a data frame of any kind, and cleaning its columns."""
