SELECT first_night, last_night FROM bins WHERE bin_id = $key
