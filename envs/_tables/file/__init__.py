"""From the bytes of a file to a frame of text cells."""
