"""File formats. Each is read into frames of cells."""
