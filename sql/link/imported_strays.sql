SELECT count(*) FROM imported_linkages ANTI JOIN imported_bins USING (imported_id)
