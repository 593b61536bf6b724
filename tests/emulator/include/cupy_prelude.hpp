// What each of CuPy's own kernels begins with.
#include "dialect.hpp"

#include <cupy/complex.cuh>

#include <cupy/math_constants.h>
#include <cupy/atomics.cuh>
#include <cupy/carray.cuh>
