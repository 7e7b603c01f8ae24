-- The linkages whose sets of detections the store lacks.
CREATE TEMP TABLE fresh AS
WITH keyed AS (
    SELECT
        number,
        (md5_number_lower(list_sort(list(DISTINCT detection_id))::VARCHAR) >> 1)::BIGINT AS imported_id,
        arg_min(healpix, (mjd_utc, healpix)) AS healpix,
        min(night) AS night,
        max(night) AS last_night
    FROM new_members
    JOIN matches USING (place)
    GROUP BY number
)
SELECT *
FROM keyed
ANTI JOIN imported_linkages USING (imported_id)
QUALIFY row_number() OVER (PARTITION BY imported_id ORDER BY number) = 1
