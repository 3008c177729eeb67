"""Reward models: what an agent asks for the mean and the factor at any input."""
