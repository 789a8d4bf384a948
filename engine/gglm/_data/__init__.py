"""The caller's rows: checked, buffered, and turned into design matrices."""
