"""The text of a cell as a number, a time or a state."""
