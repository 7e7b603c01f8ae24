UPDATE stage_status
SET state = $state, settings_hash = $settings_hash, run_id = $run_id, cpu_s = coalesce($cpu_s::DOUBLE, cpu_s)
WHERE stage = $stage;
