"""Tracklets, and the searches that join them into orbits."""
