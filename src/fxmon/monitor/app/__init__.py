"""The command line, the daemon and what they show."""
