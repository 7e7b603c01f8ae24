-- What each stage set aside or counted in bulk, by reason.
SELECT stage, reason, sum(n)::BIGINT AS n FROM unit_counts GROUP BY stage, reason HAVING sum(n) > 0 ORDER BY n DESC, reason;
