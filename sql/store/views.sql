-- The views and macros, with their definitions.
SELECT lower(view_name), sql FROM duckdb_views() WHERE database_name = current_database() AND NOT internal
UNION ALL
SELECT lower(function_name), macro_definition FROM duckdb_functions() WHERE database_name = current_database();
