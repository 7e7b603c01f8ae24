-- The sources so far: the plain knots, of which a source that spans pixels has several alike, and the user's own.
CREATE TEMP TABLE sources AS
SELECT DISTINCT x, y, z, n, 0 AS round FROM knots WHERE plain
UNION ALL
SELECT unnest(vector_of(ra, dec, $scale)), NULL, 0 FROM catalogue;
