SELECT status, n_injected, n_discovered, brier_nearest, brier_calibrated, injected_zone.*
FROM selection_functions, injected_zone;
