SELECT * EXCLUDE (population, object_id) FROM audit_seasons ORDER BY season
