-- The bin of each imported linkage, which is that of its first detection. Those of passes are left out.
CREATE OR REPLACE VIEW imported_bins AS
WITH first_pixels AS (
    SELECT healpix >> (34 - 2 * log2((SELECT max(nside) FROM bins)))::INTEGER AS pixel, night, imported_id
    FROM imported_linkages
    WHERE pass IS NULL
)
SELECT
    imported_id,  -- The imported linkage.
    bin_id  -- The bin.
FROM first_pixels AS p
JOIN bins AS b ON b.pixel = p.pixel AND p.night BETWEEN b.first_night AND b.last_night;
