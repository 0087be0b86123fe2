"""What a fitted model says: projections, effects, sensitivity, allocation and mixing."""
