"""The page that `run` and `demo` serve, and that `replay --report` writes. It needs no network."""
