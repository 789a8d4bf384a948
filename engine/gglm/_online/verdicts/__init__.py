"""Which links to believe: the rules, and the screens that they use."""
