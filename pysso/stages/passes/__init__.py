"""Repeats of the search in a private database: with some synthetic objects, or with the known ones put back."""
