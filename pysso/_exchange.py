"""The methods of `Survey` that take files in and give them out."""


class Exchange:
    """Ingest and export."""
