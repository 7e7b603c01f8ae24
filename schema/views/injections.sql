-- Every synthetic object, and whether the search discovered it.
CREATE OR REPLACE VIEW injections AS
SELECT
    object_id,  -- Key of a synthetic object.
    epoch_mjd_tdb,  -- Epoch of the orbit: the survey's midpoint, MJD in TDB.
    state,  -- Barycentric ICRS position and velocity, au and au/day.
    a_au,  -- Barycentric semi-major axis, au.
    e,  -- Eccentricity.
    i_deg,  -- Inclination to the J2000 ecliptic, degrees.
    node_deg,  -- Longitude of the ascending node, degrees.
    peri_deg,  -- Argument of pericentre, degrees.
    mean_anomaly_deg,  -- Mean anomaly, degrees.
    q_au,  -- Pericentre distance, au.
    h_mag,  -- Absolute magnitude in the reference band.
    mag,  -- Geocentric apparent magnitude at the epoch, in the reference band.
    discovered,  -- Whether it owns at least 80% of the detections of some discovery.
    pass,  -- The pass that held it; null if the store's own search did.
    weight,  -- Its weight in a mean over the population: 1, except in a focused pass.
    amplitude_mag,  -- Half of the range of its light curve, magnitudes.
    period_hours,  -- Time from one peak of its light curve to the next, hours.
    phase_slope,  -- G of its phase law; null for 0.15. `mag` is always that for G = 0.15.
    colours_mag,  -- Its magnitude in each band minus that in the reference band; null if population.wide_fraction is 0, when it has the survey's mean colours with inject.colour_scatter_mag.
    is_wide,  -- Whether its colours, light curve and phase slope come from the wide ranges; null if none do.
    name,  -- Its name in population.file; null if it was drawn at random.
    kind,  -- Which of population.kinds it was drawn as; null, as are the next four, if it was not.
    field_mjd_tdb,  -- Time of the exposure in whose field it was drawn, MJD in TDB.
    field_mag,  -- Its apparent magnitude then, in the reference band, for G = 0.15.
    field_delta_au,  -- Its distance from the observer then, au.
    field_rate_deg_day  -- Its rate on the sky then, degrees a day.
FROM (
    SELECT
        *,
        EXISTS (FROM discoveries AS d WHERE d.origin = 'synthetic' AND d.object_id = o.object_id) AS discovered,
        1::DOUBLE AS weight
    FROM synthetic_objects AS o
    UNION ALL BY NAME
    FROM pass_objects
);

-- The part of orbit and magnitude space that the synthetic objects fill: one row, or none if there are none.
CREATE OR REPLACE VIEW injected_zone AS
SELECT
    sum(n_drawn)::BIGINT AS n_drawn,  -- Objects drawn over the whole sky.
    sum(n_kept)::BIGINT AS n_kept,  -- Those that were kept: all, or those that can reach the footprint.
    bool_or(footprint_only) AS footprint_only,  -- Whether objects that cannot reach the footprint were left out.
    min(q_min_au) AS q_min_au,  -- Minimum pericentre distance, au.
    max(q_max_au) AS q_max_au,  -- Maximum pericentre distance, au.
    min(e_min) AS e_min,  -- Minimum eccentricity.
    max(e_max) AS e_max,  -- Maximum eccentricity.
    max(a_max_au) AS a_max_au,  -- Maximum semi-major axis, au.
    min(i_min_deg) AS i_min_deg,  -- Minimum inclination, degrees.
    max(i_max_deg) AS i_max_deg,  -- Maximum inclination, degrees.
    min(mag_min) AS mag_min,  -- Brightest apparent magnitude at the midpoint, or with population.kinds in the field, in the reference band.
    max(mag_max) AS mag_max  -- Faintest apparent magnitude at the midpoint, or with population.kinds in the field, in the reference band.
FROM (FROM population_blocks UNION ALL BY NAME FROM passes)
HAVING count(*) > 0;
