SELECT
    0 AS unit_key,
    hash(
        (SELECT sum(hash(c)) FROM clusters AS c),
        (SELECT sum(hash(f)) FROM cluster_fits AS f),
        (SELECT sum(hash(d)) FROM fit_detections AS d)
    ) AS inputs_digest
