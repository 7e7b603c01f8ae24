-- A unit is a bin with linkages. They may be carried into any night.
SELECT bin_id AS unit_key, hash(sum(hash(f)), (SELECT sum(hash(n)) FROM night_digests AS n)) AS inputs_digest
FROM cluster_fits AS f
SEMI JOIN linkages USING (cluster_id)
GROUP BY bin_id
