"""A tool's own parameters, such as its clamp and its damping, from a tap test or a load test."""
