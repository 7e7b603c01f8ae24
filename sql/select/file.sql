SELECT file FROM store.selection_functions;
