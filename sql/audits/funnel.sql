-- How many injected, labelled or attributed objects reached each step of the search, and how many were lost there.
-- Those of focused passes are not a fair sample, and are left out.
WITH counts AS (
    SELECT population, outcome, count(*) AS n, count_if(findable) AS n_findable
    FROM audit_objects
    ANTI JOIN (
        SELECT 'injected' AS population, object_id::VARCHAR AS object_id
        FROM pass_objects JOIN passes USING (pass) WHERE is_focused
    ) USING (population, object_id)
    GROUP BY population, outcome
)
SELECT
    population,  -- injected, attributed, or a kind of labelled object.
    step,  -- Position in the order of losses.
    outcome,  -- Name of the loss; the last is discovered.
    coalesce(sum(n) OVER (PARTITION BY population ORDER BY step DESC, outcome), 0)::BIGINT
        AS n_reached,  -- Objects that came this far.
    if(outcome = 'discovered', 0, coalesce(n, 0)) AS n_lost,  -- Those that went no farther.
    if(outcome = 'discovered', 0, coalesce(n_findable, 0))::BIGINT AS n_findable_lost,  -- Of those, the findable.
    meaning  -- The outcome in words.
FROM (SELECT DISTINCT population FROM counts)
JOIN audit_outcomes ON applies_to IN ('all', population, if(population = 'injected', 'injected', 'labelled'))
LEFT JOIN counts USING (population, outcome)
ORDER BY population, step, outcome DESC
