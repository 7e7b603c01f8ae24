-- In a dense region, where every pixel is measured, the few that are not settled.
CREATE TEMP TABLE unsettled AS
SELECT pixel FROM pixels
ANTI JOIN (FROM touched WHERE settled) USING (pixel)
WHERE NOT $sparse;
