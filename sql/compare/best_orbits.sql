SELECT discovery_id, state, h_mag FROM best_orbits ORDER BY discovery_id;
