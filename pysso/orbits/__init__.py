"""Propagation, prediction and orbit fitting."""
