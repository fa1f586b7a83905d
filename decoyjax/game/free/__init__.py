"""Free keys on the device: a game as a pure function of its settings."""
