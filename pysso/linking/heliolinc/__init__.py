"""The published search: HelioLinC3D (Holman et al. 2018; Heinze), its vetting, and the pairing of linkages."""
