INSERT INTO candidate_outcomes BY NAME
SELECT * FROM new_candidate_outcomes WHERE extension_id > 0 ORDER BY extension_id
