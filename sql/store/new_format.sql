INSERT INTO store_format VALUES ($format, $version);
