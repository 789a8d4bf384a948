"""The work behind the commands, which joins inputs, estimators and outputs."""
