"""Files of counts or events, read in constant memory. docs/files.md has the rules."""
