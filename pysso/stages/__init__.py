"""The stages of the pipeline, one a module, and the runner that takes a store through them."""
