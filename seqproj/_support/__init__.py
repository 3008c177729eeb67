"""Input checks, limits, random streams and files, shared by the whole package."""
