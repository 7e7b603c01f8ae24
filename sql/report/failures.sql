SELECT stage, unit_key, error FROM units WHERE status = 'failed' ORDER BY stage, unit_key LIMIT 20;
