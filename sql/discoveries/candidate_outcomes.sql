INSERT INTO candidate_outcomes BY NAME
SELECT * FROM new_candidate_outcomes ORDER BY extension_id
