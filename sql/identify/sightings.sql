-- For each real discovery, the best-fitting detection of $n_epochs nights spread from its first to its last.
WITH nightly AS (
    SELECT m.discovery_id, o.night, o.exposure_id, o.ra, o.dec
    FROM discoveries AS d
    JOIN discovery_detections AS m USING (discovery_id)
    JOIN observed_detections AS o USING (detection_id)
    WHERE d.origin = 'real'
    QUALIFY row_number() OVER (
        PARTITION BY m.discovery_id, o.night
        ORDER BY pow(m.residual_ra_arcsec, 2) + pow(m.residual_dec_arcsec, 2), m.detection_id
    ) = 1
),
numbered AS (
    SELECT
        *,
        row_number() OVER (PARTITION BY discovery_id ORDER BY night) - 1 AS place,
        count(*) OVER (PARTITION BY discovery_id) - 1 AS last_place
    FROM nightly
)
SELECT n.discovery_id, n.ra, n.dec, e.mjd_tdb, e.observer_x_au, e.observer_y_au, e.observer_z_au
FROM numbered AS n
JOIN range($n_epochs) AS epochs(step) ON n.place = round(epochs.step * n.last_place / ($n_epochs - 1))
JOIN exposures AS e USING (exposure_id)
ORDER BY n.discovery_id, epochs.step;
