"""The code that is timed. Each public measurement runs in a process of its own."""
