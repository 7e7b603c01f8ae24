CREATE TEMP TABLE margin (ra DOUBLE, dec DOUBLE, healpix BIGINT, night INTEGER);
