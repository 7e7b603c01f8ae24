INSERT INTO imported_outcomes BY NAME
SELECT *, $key AS bin_id FROM new_outcomes
