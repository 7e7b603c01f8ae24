-- Going down the ranks, a fit is accepted if better accepted ones hold less than a share of its detections.
-- That is certain, out of turn, once they hold enough, or once they and the undecided together cannot.
UPDATE ranked
SET accepted = verdicts.accepted
FROM (
    WITH holders AS (
        SELECT
            detection_id,
            min(rank) FILTER (accepted) AS best_accepted,
            min(rank) FILTER (accepted IS DISTINCT FROM false) AS best_possible
        FROM claims
        JOIN ranked USING (rank)
        GROUP BY detection_id
    )
    SELECT
        rank,
        CASE
            WHEN count(*) FILTER (best_accepted < rank) / count(*) >= $max_shared THEN false
            WHEN count(*) FILTER (best_possible < rank) / count(*) < $max_shared THEN true
        END AS accepted
    FROM claims
    JOIN ranked USING (rank)
    JOIN holders USING (detection_id)
    WHERE ranked.accepted IS NULL
    GROUP BY rank
) AS verdicts
WHERE ranked.rank = verdicts.rank AND verdicts.accepted IS NOT NULL
