"""A recording of a cut, to whether it chatters."""
