SELECT * FROM bins WHERE bin_id = $key
