# The C declaration of the function in velocity_prior.py, which documents it. It penalises the
# changes of velocity along a laser's path.

cdef double add_velocity_prior(
    double* path,
    double* odometry,
    double knot_interval,
    double tolerance,
    double* hessian,
    double* gradient,
) noexcept
