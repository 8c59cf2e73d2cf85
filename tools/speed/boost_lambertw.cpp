// Boost.Math's principal branch over an array, for ctypes.
#include <boost/math/special_functions/lambert_w.hpp>
#include <boost/version.hpp>
#include <cstddef>

// By default Boost may compute in long double, which its own manual says to turn off for speed.
using Policy = boost::math::policies::policy<boost::math::policies::promote_double<false>>;

extern "C" int boost_version() { return BOOST_VERSION; }

extern "C" void lambertw(const double *x, double *out, std::size_t count) {
    for (std::size_t i = 0; i < count; ++i) out[i] = boost::math::lambert_w0(x[i], Policy());
}
