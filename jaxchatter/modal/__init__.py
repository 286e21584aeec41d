"""A measured FRF, to what a solver can use: its modes, or lines that resolve its peaks."""
