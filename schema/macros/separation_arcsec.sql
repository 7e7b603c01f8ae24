-- The angle between two directions given in degrees, in arcseconds. It keeps its precision from 0 to 180 degrees.
CREATE OR REPLACE MACRO separation_arcsec(ra1, dec1, ra2, dec2) AS
7200 * degrees(atan2(
    sqrt(sin(radians(dec2::DOUBLE - dec1::DOUBLE) / 2) ** 2
        + cos(radians(dec1)) * cos(radians(dec2)) * sin(radians(ra2::DOUBLE - ra1::DOUBLE) / 2) ** 2),
    sqrt(sin(radians(dec2::DOUBLE + dec1::DOUBLE) / 2) ** 2
        + cos(radians(dec1)) * cos(radians(dec2)) * cos(radians(ra2::DOUBLE - ra1::DOUBLE) / 2) ** 2)
));
