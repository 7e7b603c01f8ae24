SELECT cluster_id, log_odds FROM ranked WHERE accepted ORDER BY cluster_id
