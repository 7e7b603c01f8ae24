INSERT INTO settings SELECT unnest($keys), unnest($values);
