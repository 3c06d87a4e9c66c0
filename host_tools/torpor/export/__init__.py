"""Stored readings as a table with a column for each field, in CSV or Parquet."""

from torpor.export.files import CsvStyle, csv_chunks, write_parquet, write_table
from torpor.export.table import Column, Selection, Table, select_table

__all__ = [
    "Column",
    "CsvStyle",
    "Selection",
    "Table",
    "csv_chunks",
    "select_table",
    "write_parquet",
    "write_table",
]
