INSERT INTO exposure_backgrounds BY NAME
SELECT exposure_id, night, reach_deg, clutter_deg2, mag_density, still_deg2, distant_deg2, movers_day2_deg4
FROM new_exposure_backgrounds
