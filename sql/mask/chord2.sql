CREATE TEMP MACRO chord2(dx, dy, dz) AS dx * dx + dy * dy + dz * dz;
