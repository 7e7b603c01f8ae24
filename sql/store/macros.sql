-- The macros, with their definitions.
SELECT lower(function_name), macro_definition FROM duckdb_functions() WHERE database_name = current_database();
