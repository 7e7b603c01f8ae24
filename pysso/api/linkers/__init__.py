"""Gives detections to an outside linker, and takes its linkages back."""
