-- The survey's extent in time. Discoveries and synthetic objects share its midpoint as their epoch.
CREATE OR REPLACE VIEW survey_span AS
SELECT
    min(mjd_tdb) AS first_mjd_tdb,  -- The first exposure, MJD in TDB.
    max(mjd_tdb) AS last_mjd_tdb,  -- The last exposure, MJD in TDB.
    (min(mjd_tdb) + max(mjd_tdb)) / 2 AS midpoint_mjd_tdb  -- Halfway between them, MJD in TDB.
FROM exposures;
