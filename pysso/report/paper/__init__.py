"""The parts of the report that are meant to go into a paper: the methods, and the figures of the selection function."""
