UPDATE store_format SET format = $format, version = $version;
