"""What vibrates and what cuts, as pytrees. Everything is SI, with radians and rad/s."""
