// The Poisson problems of the adaptive races, as in cases/*.toml, and the true error of a solution.
#pragma once

#include <deal.II/base/function.h>
#include <deal.II/base/polynomial.h>
#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/lac/full_matrix.h>
#include <deal.II/lac/vector.h>

using namespace dealii;

// A known solution, as `value` and `gradient`, and what goes with it.
template <int dim> struct Case : Function<dim> {
  virtual double source(const Point<dim> &) const { return 0; }
  // True for [-1, 1]^dim with a reentrant corner at the origin, false for the unit square.
  virtual bool has_corner() const { return false; }
  // The length over which the solution is smooth in a cell with this centre and side.
  virtual double smooth_length(const Point<dim> &, double side) const { return side; }
};

struct LShape : Case<2> {
  static double angle(const Point<2> &x) {
    const double principal = std::atan2(x[1], x[0]);
    return principal < -M_PI / 4 ? principal + 2 * M_PI : principal;
  }
  double value(const Point<2> &x, unsigned) const override {
    return std::cbrt(x.square()) * std::sin(angle(x) * 2 / 3);
  }
  Tensor<1, 2> gradient(const Point<2> &x, unsigned) const override {
    const double third = angle(x) / 3;
    return Point<2>(-std::sin(third), std::cos(third)) * (2 / (3 * std::cbrt(x.norm())));
  }
  bool has_corner() const override { return true; }
};

struct Fichera : Case<3> {
  double value(const Point<3> &x, unsigned) const override { return std::sqrt(x.norm()); }
  Tensor<1, 3> gradient(const Point<3> &x, unsigned) const override {
    return x * (value(x, 0) / (2 * x.square()));
  }
  double source(const Point<3> &x) const override { return -0.75 * value(x, 0) / x.square(); }
  bool has_corner() const override { return true; }
};

struct Peak : Case<2> {
  const double alpha = 1000;
  const Point<2> centre{0.5, 0.5};
  double value(const Point<2> &x, unsigned) const override {
    return std::exp(-alpha * x.distance_square(centre));
  }
  Tensor<1, 2> gradient(const Point<2> &x, unsigned) const override {
    return (centre - x) * (2 * alpha * value(x, 0));
  }
  double source(const Point<2> &x) const override {
    return 4 * alpha * (1 - alpha * x.distance_square(centre)) * value(x, 0);
  }
  double smooth_length(const Point<2> &, double) const override { return 1 / std::sqrt(alpha); }
};

struct Wave : Case<2> {
  const double alpha, radius = 0.7;
  const Point<2> centre{-0.05, -0.05};
  explicit Wave(double steepness) : alpha(steepness) {}
  double value(const Point<2> &x, unsigned) const override {
    return std::atan(alpha * (x.distance(centre) - radius));
  }
  Tensor<1, 2> gradient(const Point<2> &x, unsigned) const override {
    const double r = x.distance(centre), w = alpha * (r - radius);
    return (x - centre) * (alpha / (r * (1 + w * w)));
  }
  double source(const Point<2> &x) const override {
    const double r = x.distance(centre), w = alpha * (r - radius), slope = alpha / (1 + w * w);
    return slope * (2 * w * slope - 1 / r);
  }
  double smooth_length(const Point<2> &x, double side) const override {
    return std::max(1 / alpha, std::abs(x.distance(centre) - radius) - side * M_SQRT1_2);
  }
};

// A composite Gauss rule on [0, 1] for one axis of a cell: graded if the cell touches the
// singular corner, and otherwise in panels on which the solution is smooth.
template <int dim, class Cell>
Quadrature<1> error_rule(const Case<dim> &problem, const Cell &cell, int axis) {
  const double side = cell->extent_in_direction(0);
  const QGauss<1> gauss(cell->get_fe().degree + 4);
  if (!problem.has_corner() || cell->center().norm() > side) {
    const double panels = std::ceil(side / problem.smooth_length(cell->center(), side));
    return QIterated<1>(gauss, unsigned(std::min(panels, 32.)));
  }
  std::vector<Point<1>> ends{Point<1>(0.)};
  for (int level = dim == 2 ? 10 : 3; level >= 0; --level)
    ends.emplace_back(std::pow(0.25, level));
  const QIterated<1> graded(gauss, ends);
  auto points = graded.get_points();
  if (cell->center()[axis] < 0)
    for (auto &point : points)
      point[0] = 1 - point[0];
  return {points, graded.get_weights()};
}

// Takes a tensor of nodal values to the points of `rule` along its first (fastest) axis, which
// becomes the last; with `order` 1 it also differentiates along that axis.
inline std::vector<double> sweep(const std::vector<double> &tensor,
                                 const std::vector<Polynomials::Polynomial<double>> &basis,
                                 const Quadrature<1> &rule, unsigned order) {
  const size_t nodes = basis.size(), rest = tensor.size() / nodes;
  std::vector<double> result(rest * rule.size());
  for (size_t q = 0; q < rule.size(); ++q)
    for (size_t node = 0; node < nodes; ++node) {
      double shape[2];
      basis[node].value(rule.point(q)[0], 1, shape);
      for (size_t k = 0; k < rest; ++k)
        result[q * rest + k] += shape[order] * tensor[k * nodes + node];
    }
  return result;
}

// |u - u_h|_1 / |u|_1 on a mesh of axis-parallel cubes.
template <int dim>
double true_error(const Case<dim> &problem, const DoFHandler<dim> &dofs, const Vector<double> &u) {
  std::vector<std::vector<Polynomials::Polynomial<double>>> bases;
  std::vector<std::vector<unsigned>> orders;
  for (unsigned k = 0; k < dofs.get_fe_collection().size(); ++k) {
    const auto &element = dynamic_cast<const FE_Q<dim> &>(dofs.get_fe(k));
    const QGaussLobatto<1> nodes(element.degree + 1);
    bases.push_back(Polynomials::generate_complete_Lagrange_basis(nodes.get_points()));
    orders.push_back(element.get_poly_space_numbering_inverse());
  }
  double error = 0, norm = 0;
  for (const auto &cell : dofs.active_cell_iterators()) {
    const unsigned k = cell->active_fe_index();
    Vector<double> local(orders[k].size());
    cell->get_dof_values(u, local);
    std::array<std::vector<double>, dim> slopes;
    for (auto &slope : slopes)
      for (const unsigned index : orders[k])
        slope.push_back(local[index]);
    std::array<Quadrature<1>, dim> rules;
    for (int axis = 0; axis < dim; ++axis) {
      rules[axis] = error_rule(problem, cell, axis);
      for (int d = 0; d < dim; ++d)
        slopes[d] = sweep(slopes[d], bases[k], rules[axis], d == axis);
    }
    const double side = cell->extent_in_direction(0);
    for (size_t q = 0; q < slopes[0].size(); ++q) {
      Point<dim> x = cell->vertex(0);
      Tensor<1, dim> computed;
      double weight = 1;
      for (size_t d = 0, rest = q; d < dim; rest /= rules[d++].size()) {
        x[d] += side * rules[d].point(rest % rules[d].size())[0];
        weight *= side * rules[d].weight(rest % rules[d].size());
        computed[d] = slopes[d][q] / side;
      }
      const Tensor<1, dim> exact = problem.gradient(x, 0);
      error += weight * (exact - computed).norm_square();
      norm += weight * exact.norm_square();
    }
  }
  return std::sqrt(error / norm);
}
