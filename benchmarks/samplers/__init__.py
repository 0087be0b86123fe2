"""Rival samplers, each run whole until it has enough effective draws."""
