SELECT basis FROM comparison_basis WHERE orbits = $orbits;
