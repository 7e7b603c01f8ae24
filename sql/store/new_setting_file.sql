INSERT INTO setting_files VALUES ($key, $path, $stamp, $sha256);
