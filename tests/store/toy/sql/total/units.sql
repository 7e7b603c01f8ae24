SELECT night AS unit_key, count(*) AS inputs_digest FROM toy_rows GROUP BY night;
