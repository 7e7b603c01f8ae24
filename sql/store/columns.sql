SELECT table_name, column_name, data_type, comment
FROM duckdb_columns()
WHERE database_name = current_database()
ORDER BY table_name, column_index;
