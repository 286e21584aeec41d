"""Numbers, units and scale factors, as people write them."""
