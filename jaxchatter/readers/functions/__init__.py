"""The functions that a table's columns make: FRFs, spectra and signals in time."""
