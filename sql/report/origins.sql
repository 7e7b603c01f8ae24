SELECT origin, class, count(*) AS n FROM discoveries GROUP BY origin, class ORDER BY origin, n DESC, class;
