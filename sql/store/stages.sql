SELECT stage, state, settings_hash FROM stage_status ORDER BY position;
