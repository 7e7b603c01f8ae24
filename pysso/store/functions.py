"""Finds the SQL functions that are written in Python."""

import importlib
from pathlib import Path

import duckdb


def register_functions(connection: duckdb.DuckDBPyConnection) -> None:
    """Call `register` in every `udfs_<topic>` module of this package."""
    for path in sorted(Path(__file__).parent.glob("udfs_*.py")):
        importlib.import_module(f"pysso.store.{path.stem}").register(connection)
