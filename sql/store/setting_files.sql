SELECT key, path, stamp, sha256 FROM setting_files;
