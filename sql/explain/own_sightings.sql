-- It hides the view of the same name, so that the other audits see one object alone.
CREATE TEMP TABLE audit_sightings AS
SELECT * FROM store.audit_sightings WHERE population = $population AND object_id = $object_id
