"""Wrappers that feed an environment's transitions to a projector."""
