SELECT discovery_id, state, h_mag FROM discoveries WHERE origin = 'real' ORDER BY discovery_id;
