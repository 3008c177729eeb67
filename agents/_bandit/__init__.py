"""Bandit agents on linear models."""
