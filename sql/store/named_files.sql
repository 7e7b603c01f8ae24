SELECT key, value FROM settings WHERE ends_with(key, '_file') AND value <> 'null';
