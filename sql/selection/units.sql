-- One unit, or none if nothing was injected.
SELECT
    0 AS unit_key,
    concat_ws(
        ' ',
        sum(hash(object_id, state, h_mag, discovered)),
        (SELECT sum(hash(exposure_id, mjd_tdb, ra, dec, band, radius_deg, fill_factor, rotation_deg)) FROM exposures),
        (SELECT sum(hash(exposure_id, peak, half_mag, width_mag)) FROM efficiency_curves)
    ) AS inputs_digest
FROM injections
HAVING count(*) > 0;
