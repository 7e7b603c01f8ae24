-- A unit is a bin with extensions that succeeded.
SELECT
    bin_id AS unit_key,
    hash(sum(hash(extension_id, state)), (SELECT sum(hash(night, digest)) FROM night_digests)) AS inputs_digest
FROM extensions
WHERE reason IS NULL
GROUP BY bin_id
