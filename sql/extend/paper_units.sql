-- One unit, if there are linkages.
SELECT
    0 AS unit_key,
    hash(
        sum(hash(linkage_id, chi2_nu)),
        (SELECT sum(hash(night, digest)) FROM night_digests),
        (SELECT midpoint_mjd_tdb FROM survey_span)
    ) AS inputs_digest
FROM linkages
HAVING count(*) > 0
