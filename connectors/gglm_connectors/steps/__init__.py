"""Steps of counts, and how times become step numbers. Files and streams share these."""
