"""The streaming projector, its monitor and its records."""
