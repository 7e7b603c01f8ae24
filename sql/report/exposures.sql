SELECT ra, dec, radius_deg, night, band, mjd_utc, obs_code FROM exposures;
