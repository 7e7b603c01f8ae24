SELECT bin_id, season, pixel, ra, dec, radius_deg, first_night, last_night
FROM bins
WHERE bin_id IN (SELECT bin_id FROM clusters WHERE cluster_id IN (SELECT unnest($clusters::BIGINT[])))
ORDER BY bin_id
