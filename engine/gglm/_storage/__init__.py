"""The state as stored data. docs/formats.md describes the format."""
