"""Runs: their folders, their resumption, and the spreading of their work."""
