INSERT INTO extension_linkages BY NAME
SELECT extension_id, linkage_id, $key AS bin_id FROM new_extension_linkages ORDER BY extension_id, linkage_id
