-- New detections, which come sorted by night and HEALPix. Optional columns that the rows lack stay null.
INSERT INTO observed_detections BY NAME
SELECT * FROM new_detections;
