"""JAX functions as machine code for a CPU. It knows no epidemiology.

A `program` loops over the rows of tables, and calls JAX functions on them. `scalarise` turns each
call into a `graph` of operations on single numbers, by the rules in `primitives`, `indexing` and
`elementary`, unless `known_primitives` declines. `reachable` says which nodes are needed, and which
may take a faster form. `llvm_ir` writes the graph with one row in each vector lane, `machine_code`
compiles it, and a `kernel` is called from NumPy, or from JAX through `ffi`. `elementwise` does all
that for a function of single numbers, and `backend` says whether to, once `self_test` has passed.
"""
