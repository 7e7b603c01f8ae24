DELETE FROM setting_files;
