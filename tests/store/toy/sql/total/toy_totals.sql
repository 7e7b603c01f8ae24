INSERT INTO toy_totals SELECT night, max(value) + $seed FROM toy_rows WHERE night = $key GROUP BY night;
