"""Transition tables, as CSV files and Excel workbooks."""

from decoyjax.formats.table.reader import read_table

__all__ = ["read_table"]
