"""A tap test, to its FRF, its modes, and bounds on what it does not show."""
