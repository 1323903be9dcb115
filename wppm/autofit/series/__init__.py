"""`auto` for a whole experiment: one model for many frames, in which phases come and go."""
