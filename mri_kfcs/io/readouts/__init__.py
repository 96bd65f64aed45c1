"""From readouts to frames, for files and the live server alike."""
