"""The intervals of `fit`: sandwich errors, for one look at one quantity."""
