SELECT format, version FROM store_format;
