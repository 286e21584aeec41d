"""Calibration on test cuts, the probability that a cut chatters, and the cuts to try next."""
