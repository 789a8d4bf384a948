"""Wide tables, long tables and events. Each becomes blocks of steps in order."""
