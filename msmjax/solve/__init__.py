"""Solving a model's equations.

On XLA, `integrate` takes one draw or a batch along a `time_grid`, by diffrax and `runge_kutta`, and
`batches` takes any number. The `native_` files make kernels that do the same, from the model's
`equations`. `passes` and `differentiable` choose between the two. `ensemble` repeats the draws that
`accuracy` doubts. `agreement` and `known_answers` check the kernels.
"""
