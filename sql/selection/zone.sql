SELECT q_min_au, q_max_au, e_min, e_max, a_max_au, i_min_deg, i_max_deg, mag_min, mag_max FROM injected_zone;
