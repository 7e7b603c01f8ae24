-- The fitted selection function: one row, or none if nothing was injected.
CREATE TABLE selection_functions (
    status VARCHAR NOT NULL,  -- ok, or too_few if there were too few synthetic discoveries to learn from.
    n_injected BIGINT NOT NULL,  -- Synthetic objects.
    n_discovered BIGINT NOT NULL,  -- Those that were discovered.
    brier_nearest DOUBLE,  -- Mean squared error of the nearest model's probabilities, out of sample.
    brier_calibrated DOUBLE,  -- The same for the calibrated model.
    digest VARCHAR,  -- SHA-256 of the file.
    file BLOB  -- The portable selection file.
);

-- Each synthetic object's probability of discovery, from a fit that never saw it.
CREATE TABLE selection_validation (
    object_id BIGINT NOT NULL,  -- The synthetic object.
    model VARCHAR NOT NULL,  -- nearest or calibrated.
    probability DOUBLE NOT NULL  -- From 0 to 1.
);

-- Synthetic objects, their discoveries and the out-of-sample predictions, counted along each parameter.
CREATE TABLE selection_marginals (
    parameter VARCHAR NOT NULL,  -- A column of `injections`.
    bin INTEGER NOT NULL,  -- Number of the bin, from 0.
    low DOUBLE NOT NULL,  -- Its lower edge, in the parameter's unit.
    high DOUBLE NOT NULL,  -- Its upper edge, in the parameter's unit. The last bin of e also holds any greater value.
    n_injected BIGINT NOT NULL,  -- Synthetic objects in it.
    n_discovered BIGINT NOT NULL,  -- Those that were discovered.
    n_nearest DOUBLE NOT NULL,  -- Discoveries that the nearest model predicts.
    n_calibrated DOUBLE NOT NULL,  -- Discoveries that the calibrated model predicts.
    sigma_nearest DOUBLE NOT NULL,  -- Standard error of n_nearest minus n_discovered.
    sigma_calibrated DOUBLE NOT NULL  -- Standard error of n_calibrated minus n_discovered.
);

-- The counts of `selection_marginals` in each resampling of the synthetic objects.
CREATE TABLE selection_bootstraps (
    bootstrap INTEGER NOT NULL,  -- Number of the resampling, from 0.
    parameter VARCHAR NOT NULL,  -- A column of `injections`.
    bin INTEGER NOT NULL,  -- Number of the bin, from 0.
    n_injected BIGINT NOT NULL,  -- Synthetic objects in it.
    n_discovered BIGINT NOT NULL,  -- Those that were discovered.
    n_nearest DOUBLE NOT NULL,  -- Discoveries that the nearest model predicts.
    n_calibrated DOUBLE NOT NULL  -- Discoveries that the calibrated model predicts.
);
