-- Read from inside a SQL function too, where the store is not the default database.
SELECT
    (SELECT state FROM store.stage_status WHERE stage = 'selection') AS state,
    any_value(status) AS status,
    any_value(n_injected) AS n_injected,
    any_value(n_discovered) AS n_discovered,
    any_value(digest) AS digest
FROM store.selection_functions;
