"""A stream's state: how each chunk of rows moves it on, and how it is solved for a snapshot."""
