"""What a result says: sensitivities, effects and best settings."""
