"""Read a survey's folder in the format of the OSSOS survey simulator: its pointings, efficiencies and detections."""
