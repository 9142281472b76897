// The lens that a seed was solved with, and how far an estimator's own lies from it.
#pragma once

#include <Eigen/Dense>
#include <cmath>
#include <string>
#include <vector>

namespace viinit {

// As a share of the distance from the principal point. A careful calibration is good to the first.
// From the second on viinit calls a lens wrong.
constexpr double kSameLens = 0.01;
constexpr double kWrongLens = 0.07;

struct Lens {
  std::string model = {};  // empty in seeds of releases 0.1 and 0.2
  Eigen::Vector2d size = Eigen::Vector2d::Zero();
  Eigen::Vector4d intrinsics = Eigen::Vector4d::Zero();  // fx, fy, cx, cy
  std::vector<double> distortion = {};

  double coefficient(size_t i) const { return i < distortion.size() ? distortion[i] : 0.0; }

  bool valid() const {
    double sum = size.sum() + intrinsics.sum();
    for (const double k : distortion) sum += k;
    const bool positive = size.minCoeff() > 0.0 && intrinsics.head<2>().minCoeff() > 0.0;
    return model.empty() || (std::isfinite(sum) && positive);
  }

  // For the same picture at another width.
  Lens resized(double width) const {
    Lens lens = *this;
    lens.size *= width / size.x();
    lens.intrinsics *= width / size.x();
    return lens;
  }

  // Of the models `equidistant` and `radtan`.
  Eigen::Vector2d project(const Eigen::Vector3d &ray) const {
    const double k1 = coefficient(0), k2 = coefficient(1), k3 = coefficient(2), k4 = coefficient(3);
    Eigen::Vector2d plane;
    if (model == "equidistant") {
      const double radius = ray.head<2>().norm() + 1e-12;
      const double angle = std::atan2(radius, ray.z()), q = angle * angle;
      plane = ray.head<2>() * angle / radius * (1.0 + q * (k1 + q * (k2 + q * (k3 + q * k4))));
    } else {
      const double x = ray.x() / ray.z(), y = ray.y() / ray.z(), q = x * x + y * y;
      const double radial = 1.0 + q * (k1 + q * (k2 + q * coefficient(4)));
      plane << x * radial + 2.0 * k3 * x * y + k4 * (q + 2.0 * x * x),
          y * radial + 2.0 * k4 * x * y + k3 * (q + 2.0 * y * y);
    }
    return intrinsics.head<2>().cwiseProduct(plane) + intrinsics.tail<2>();
  }

  // The RMS distance between the two lenses' pixels, as a share of their RMS distance from the
  // principal point; NaN for another model. `ray_of` is the other lens, whose images are `width`
  // wide. The rim is left out, where a fisheye is black.
  template <class RayOf>
  double difference(double width, RayOf ray_of) const {
    if (model != "radtan" && model != "equidistant") return NAN;
    const Lens lens = resized(width);
    double apart = 0.0, reach = 0.0;
    for (int i = 0; i < 25; ++i) {
      const Eigen::Vector2d share(0.2 + 0.15 * (i % 5), 0.2 + 0.15 * (i / 5));
      const Eigen::Vector2d pixel = lens.size.cwiseProduct(share);
      apart += (lens.project(ray_of(pixel)) - pixel).squaredNorm();
      reach += (pixel - lens.intrinsics.tail<2>()).squaredNorm();
    }
    return std::sqrt(apart / reach);
  }
};

}  // namespace viinit
