"""What is estimated: the coefficients, the family of the counts, and the bounded quantities."""
