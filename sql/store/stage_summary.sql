SELECT
    s.stage,
    count(*) FILTER (u.status = 'done') AS units,
    count(*) FILTER (u.status = 'failed') AS failed,
    round(s.cpu_s, 2) AS cpu_s
FROM stage_status AS s
LEFT JOIN units AS u USING (stage)
GROUP BY s.position, s.stage, s.cpu_s
ORDER BY s.position;
