"""The selection function of a survey that is published as blocks of sky, in the OSSOS survey simulator's terms."""
