-- A discovery is known only if one orbit alone matches it on every night, and ambiguous if any other comes near.
INSERT INTO identifications BY NAME
WITH candidates AS (
    SELECT discovery_id, count(*) AS n_candidates FROM identification_candidates GROUP BY discovery_id
),
matches AS (
    SELECT discovery_id, designation, packed_designation, number, max_separation_arcsec
    FROM identification_candidates
    WHERE max_separation_arcsec <= $known_arcsec
    QUALIFY count(*) OVER (PARTITION BY discovery_id) = 1
)
SELECT
    d.discovery_id,
    CASE WHEN m.designation IS NOT NULL THEN 'known' WHEN c.n_candidates > 0 THEN 'ambiguous' ELSE 'new' END AS label,
    m.designation,
    m.packed_designation,
    m.number,
    m.max_separation_arcsec AS separation_arcsec,
    coalesce(c.n_candidates, 0) AS n_candidates
FROM discoveries AS d
LEFT JOIN candidates AS c ON c.discovery_id = d.discovery_id
LEFT JOIN matches AS m ON m.discovery_id = d.discovery_id
WHERE d.origin = 'real'
ORDER BY d.discovery_id;
