INSERT INTO extension_linkages BY NAME
SELECT extension_id, unnest([first_id, second_id]) AS linkage_id, bin_id
FROM new_pairs
ORDER BY extension_id, linkage_id
