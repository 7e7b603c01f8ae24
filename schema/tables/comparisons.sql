-- One row for each model that `pysso compare` tested against the discoveries. See `current_comparisons`.
CREATE TABLE comparisons (
    comparison_id INTEGER NOT NULL,  -- Key, in order of making.
    model VARCHAR NOT NULL,  -- The model's name and its distribution of H.
    region VARCHAR NOT NULL,  -- The limits of the population that is counted.
    selection VARCHAR NOT NULL,  -- The selection function: nearest or calibrated.
    method VARCHAR NOT NULL,  -- How the size is estimated: exact or paper.
    orbits VARCHAR NOT NULL,  -- Whose orbits the discoveries have: survey, or catalogue where one is identified.
    found BIGINT NOT NULL,  -- Real discoveries in the region and in the injected zone.
    fraction DOUBLE NOT NULL,  -- Fraction of the model's population that would be found.
    fraction_error DOUBLE NOT NULL,  -- Its standard error, from the selection function, the calibration and the model's finite size.
    size DOUBLE NOT NULL,  -- Estimated number of objects in the region.
    size_low DOUBLE NOT NULL,  -- Lower end of its 95% binomial interval.
    size_high DOUBLE NOT NULL,  -- Upper end of that interval.
    size_total_low DOUBLE NOT NULL,  -- Lower end of the 95% interval that includes fraction_error.
    size_total_high DOUBLE NOT NULL,  -- Upper end of that interval.
    basis VARCHAR NOT NULL,  -- Digest of the selection function and the discoveries that it used.
    restated_basis VARCHAR,  -- That digest in its present form, if the comparison was current in a store of format 1.
    n_rejected BIGINT,  -- Discoveries that would be among those found, had a person not rejected them.
    class_basis VARCHAR,  -- Digest of the discoveries' classes, if it is limited to one.
    calibration_error DOUBLE,  -- The part of fraction_error that comes from the calibration; null if it was not measured.
    volume_au3 DOUBLE  -- For a model of interstellar velocities, the volume by which each size is divided to give a number density, au^3.
);

-- Each test of a comparison.
CREATE TABLE comparison_tests (
    comparison_id INTEGER NOT NULL,  -- The comparison.
    test VARCHAR NOT NULL,  -- ks or kl.
    axes VARCHAR NOT NULL,  -- What it compared, with commas between.
    statistic DOUBLE NOT NULL,  -- The KS distance, or the KL divergence in nats.
    p_value DOUBLE NOT NULL,  -- Probability of one as large if the model is right.
    level DOUBLE NOT NULL,  -- The p-value below which the model is rejected.
    rejected BOOLEAN NOT NULL  -- Whether the model is rejected.
);

-- The discoveries that a comparison used, and a sample of the model's objects that the survey would have found.
CREATE TABLE comparison_objects (
    comparison_id INTEGER NOT NULL,  -- The comparison.
    discovery_id BIGINT,  -- The discovery; null for an object of the model.
    a_au DOUBLE NOT NULL,  -- Barycentric semi-major axis, au.
    e DOUBLE NOT NULL,  -- Eccentricity.
    i_deg DOUBLE NOT NULL,  -- Inclination to the J2000 ecliptic, degrees.
    h_mag DOUBLE NOT NULL  -- Absolute magnitude in the reference band.
);

-- One row for each population that `pysso estimate` fitted. See `current_estimates`.
CREATE TABLE estimates (
    estimate_id INTEGER NOT NULL,  -- Key, in order of making.
    model VARCHAR NOT NULL,  -- The name of the model of its orbits.
    region VARCHAR NOT NULL,  -- The limits of the population that is fitted.
    selection VARCHAR NOT NULL,  -- The selection function: nearest or calibrated.
    surveys VARCHAR NOT NULL,  -- Each survey of the sample, this one first, with the discoveries counted in it.
    band VARCHAR NOT NULL,  -- The band of H.
    orbits VARCHAR NOT NULL,  -- Whose orbits the discoveries have: survey, or catalogue where one is identified.
    found BIGINT NOT NULL,  -- Real discoveries counted, in all the surveys.
    basis VARCHAR NOT NULL,  -- Digest of this store's selection function and discoveries.
    class_basis VARCHAR  -- Digest of the discoveries' classes, if it is limited to one.
);

-- What an estimate found: numbers, parameters, tests and the comparison of the laws.
CREATE TABLE estimate_quantities (
    estimate_id INTEGER NOT NULL,  -- The estimate.
    h_law VARCHAR,  -- single, knee, rolling or tapered; null for what does not depend on the law.
    quantity VARCHAR NOT NULL,  -- number, a parameter, delta_aic, a test, or a count of discoveries.
    h_mag DOUBLE,  -- The limit of a number, or where a rolling law has its slope.
    value DOUBLE,  -- The fitted value, or a test's statistic.
    low_68 DOUBLE,  -- Lower end of the 68% interval.
    high_68 DOUBLE,  -- Upper end of that interval.
    low_95 DOUBLE,  -- Lower end of the 95% interval.
    high_95 DOUBLE,  -- Upper end of that interval.
    p_value DOUBLE,  -- For a test, the probability of a statistic as large if the fit is right.
    status VARCHAR NOT NULL  -- ok, or what is wrong, such as extrapolated, unconstrained or rejected.
);

-- An estimate's debiased distribution of H.
CREATE TABLE estimate_curves (
    estimate_id INTEGER NOT NULL,  -- The estimate.
    h_law VARCHAR NOT NULL,  -- The law.
    curve VARCHAR NOT NULL,  -- brighter (the law's cumulative number), per_mag (its differential number) or debiased (that from one bin's discoveries).
    h_mag DOUBLE NOT NULL,  -- Absolute magnitude; for debiased, the middle of a bin of 0.5 mag.
    value DOUBLE NOT NULL,  -- Objects in the region, or objects per magnitude.
    low_68 DOUBLE NOT NULL,  -- Lower end of the 68% interval.
    high_68 DOUBLE NOT NULL,  -- Upper end of that interval.
    low_95 DOUBLE NOT NULL,  -- Lower end of the 95% interval.
    high_95 DOUBLE NOT NULL,  -- Upper end of that interval.
    truth DOUBLE  -- The true value, if the sky is simulated.
);
