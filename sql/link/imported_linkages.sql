SELECT * EXCLUDE (path)
FROM imported_linkages
WHERE imported_id IN (SELECT imported_id FROM imported_bins WHERE bin_id = $key)
ORDER BY night, healpix, state, number, imported_id
