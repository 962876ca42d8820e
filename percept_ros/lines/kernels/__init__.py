"""The steps of line extraction, written in Cython's Python syntax. They only run when compiled.

In pipeline order: `beams` and `points` turn a scan into points, `noise` estimates their noise, one
of `methods` (with `inliers`, for unordered points) divides them into `segments`, `merging` joins
collinear segments, and `fit` fits the lines, with `residual_noise` refining the noise and
`straightness` rejecting what is no flat surface. `border_uncertainty` and `endpoint_error` add
to the covariances, the latter by what `matching` finds between successive scans. `limits` drops
lines that are too uncertain for the user, and `bands` computes uncertainty bands for drawing.

A `.pxd` file beside a module declares what other kernels may call in it at C speed. A `.pxd` file
without a module holds only structs and inline functions.
"""
