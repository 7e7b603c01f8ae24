-- One unit, if there are pairs.
SELECT 0 AS unit_key, hash((SELECT sum(hash(x)) FROM extensions AS x), sum(hash(d))) AS inputs_digest
FROM pair_detections AS d
HAVING count(*) > 0
