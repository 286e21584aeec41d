"""Measurement files and tables, to arrays with units."""
