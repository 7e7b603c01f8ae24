"""The paper's figures, and one self-contained HTML page about a store."""

from pysso.report.page import MARK, MOST_LISTED, QUERIES, Contents, build_report

__all__ = ["MARK", "MOST_LISTED", "QUERIES", "Contents", "build_report"]
