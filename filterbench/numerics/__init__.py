"""Array work that knows nothing of models or filters.

`arrays` converts what users give, `memory_order` moves between C and Fortran order, `covariance`
holds covariances with their factors, and `wrapping` handles angles.

For speed, `compiled` turns functions into Numba kernels, and `kernel_cache` keeps their machine
code. `simd` gives them explicit vectors (implemented in `simd_llvm`), `normals` draws noise in
bulk, `threads` uses spare cores, and `blas` holds BLAS to one.
`portable` has the functions that give the same bits on every processor.
"""
