SELECT
    0 AS unit_key,
    hash(
        (SELECT sum(hash(c)) FROM candidates AS c),
        (SELECT sum(hash(d)) FROM candidate_detections AS d),
        (SELECT sum(hash(e)) FROM extension_linkages AS e),
        (SELECT sum(hash(f)) FROM cluster_fits AS f SEMI JOIN linkages USING (cluster_id)),
        (SELECT sum(hash(n)) FROM night_digests AS n),
        (SELECT midpoint_mjd_tdb FROM survey_span)
    ) AS inputs_digest
