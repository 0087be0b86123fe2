"""Fitting a variant to its targets: NUTS, rejection, and matching one variant to another."""
