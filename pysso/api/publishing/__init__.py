"""What a paper needs from a store: its tables, and the description of its search."""
