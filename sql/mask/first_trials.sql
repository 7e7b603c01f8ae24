-- Most sources stand alone, and all of such a source's knots have the same mean: its centre.
CREATE TEMP TABLE trials AS
SELECT DISTINCT x, y, z FROM knots;
