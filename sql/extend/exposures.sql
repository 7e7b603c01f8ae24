SELECT * FROM searched_exposures
