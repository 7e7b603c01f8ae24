SELECT any_value(status), any_value(n_injected), any_value(n_discovered), any_value(digest) FROM selection_functions;
