-- One unit, or none if nothing was injected. The injection's digests cover the exposures and their efficiencies.
SELECT 0 AS unit_key, hash(sum(hash(i)), (SELECT sum(hash(n)) FROM injection_digests AS n)) AS inputs_digest
FROM injections AS i
HAVING count(*) > 0;
