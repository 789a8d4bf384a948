"""Results in the words of those who act on them. The terminal and the page share these."""
