SELECT * FROM audit_objects WHERE population = $population AND object_id = $object_id
