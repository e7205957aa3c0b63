"""The structure that the summary and the report share, and its formats."""
