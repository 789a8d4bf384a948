"""What programs may rely on, pinned in `pinned/`, so that no release takes it away.

A line there reads `subject` or `subject: fact`, and is never edited or removed once released.
To pin what is new:

    pytest tests/interface --pin
"""
