SELECT o.object_id, o.epoch_mjd_tdb, o.state, span.first_mjd_tdb, span.last_mjd_tdb
FROM synthetic_objects AS o
CROSS JOIN survey_span AS span
WHERE o.block = $key
ORDER BY o.object_id;
