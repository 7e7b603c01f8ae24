-- One unit, if there are linkages.
SELECT
    0 AS unit_key,
    hash(
        sum(hash(f)),
        (SELECT sum(hash(n)) FROM night_digests AS n),
        (SELECT midpoint_mjd_tdb FROM survey_span)
    ) AS inputs_digest
FROM cluster_fits AS f
SEMI JOIN linkages USING (cluster_id)
HAVING count(*) > 0
