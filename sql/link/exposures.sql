-- Whole nights, since a tracklet may end in an exposure that the bin does not reach.
SELECT *
FROM searched_exposures
WHERE night IN (SELECT night FROM bin_exposures JOIN exposures USING (exposure_id) WHERE bin_id = $key)
