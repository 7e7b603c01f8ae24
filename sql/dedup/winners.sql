SELECT cluster_id, log_odds, log_margin FROM ranked WHERE accepted ORDER BY cluster_id
