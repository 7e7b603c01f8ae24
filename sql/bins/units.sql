SELECT 0 AS unit_key, hash(sum(hash(night, digest))) AS inputs_digest
FROM night_digests
