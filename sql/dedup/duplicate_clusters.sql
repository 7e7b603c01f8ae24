INSERT INTO duplicate_clusters BY NAME
SELECT * FROM new_duplicate_clusters ORDER BY cluster_id
