MERGE INTO stage_status
USING (SELECT unnest($stages) AS stage, generate_subscripts($stages, 1) AS position) AS listed
ON stage_status.stage = listed.stage
WHEN MATCHED THEN UPDATE SET position = listed.position
WHEN NOT MATCHED THEN INSERT (stage, position, state) VALUES (listed.stage, listed.position, 'pending');
