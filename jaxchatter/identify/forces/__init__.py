"""Force coefficients and stiffnesses, from mean forces and load tests, by regression."""
