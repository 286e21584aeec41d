"""Delimited text and workbooks, to columns with names, units and meanings."""
