"""Synthetic objects, their injection into a survey, and the selection function that they measure."""
