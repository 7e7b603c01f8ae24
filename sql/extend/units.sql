-- A unit is a bin with linkages. They may be carried into any night.
SELECT
    bin_id AS unit_key,
    hash(sum(hash(linkage_id, chi2_nu)), (SELECT sum(hash(night, digest)) FROM night_digests)) AS inputs_digest
FROM linkages
GROUP BY bin_id
