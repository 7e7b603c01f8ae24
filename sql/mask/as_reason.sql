-- As an enum, a reason costs one byte to sort, pass and store.
CREATE TEMP MACRO as_reason(name) AS
name::ENUM ('flagged', 'bad_cell', 'bad_pixel', 'cell_edge', 'stationary', 'crowded');
