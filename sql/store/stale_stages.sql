UPDATE stage_status SET state = 'stale' WHERE state <> 'pending' AND stage IN (SELECT unnest($stages));
