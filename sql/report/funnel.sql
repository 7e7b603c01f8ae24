SELECT population, outcome, n_reached, n_lost, n_findable_lost, meaning FROM audit_funnel ORDER BY population, step;
