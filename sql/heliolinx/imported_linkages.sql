INSERT INTO imported_linkages BY NAME
SELECT *, $path AS path
FROM fresh
JOIN new_linkages USING (number)
ORDER BY number
