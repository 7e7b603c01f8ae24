"""Orbits for the linkages that another program made, which pysso takes as they are."""
