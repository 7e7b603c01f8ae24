"""Directions, times, stations and HEALPix."""
