"""The methods of `Survey` that apply the selection function."""


class Characterisation:
    """Selection, comparison with models, and the report."""
