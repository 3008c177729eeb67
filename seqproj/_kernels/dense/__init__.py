"""Dense linear algebra: on a table, on four rows at a time, and on one vector register."""
