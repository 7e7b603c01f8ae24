SELECT file FROM selection_functions;
