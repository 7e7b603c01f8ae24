CREATE TEMP VIEW loose AS SELECT * FROM temp.points;
