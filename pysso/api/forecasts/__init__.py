"""What `pysso.forecast` does: it reads a planned survey, sends a model through it, and writes what was asked for."""
