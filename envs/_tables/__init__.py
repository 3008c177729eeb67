"""From a user's table to the arrays of a bandit. Only `options` and `report` load without pandas."""
