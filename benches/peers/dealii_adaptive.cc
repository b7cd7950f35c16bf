// dealii_adaptive CASE TOLERANCE [NAME=VALUE...]
//
// deal.II's hp loop on one thread: Kelly indicators, bulk marking, and a choice between h and p.
// It stops by the true error, whose cost is not counted, and prints one JSON object.
#include "cases.h"

#include <cholmod.h>
#include <deal.II/base/multithread_info.h>
#include <deal.II/base/timer.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_series.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/hp/refinement.h>
#include <deal.II/lac/affine_constraints.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/precondition.h>
#include <deal.II/lac/solver_cg.h>
#include <deal.II/lac/sparse_matrix.h>
#include <deal.II/numerics/error_estimator.h>
#include <deal.II/numerics/smoothness_estimator.h>
#include <deal.II/numerics/vector_tools_boundary.h>

std::map<std::string, double> settings{
    {"degree", 3},       // at the start
    {"max_degree", 9},   //
    {"bulk", 0.8},       // the share of the squared estimate that is marked
    {"decay", 1},        // the degree rises where Legendre coefficients fall at this rate,
    {"predict", 0},      // or, with 1, where the indicator met its prediction
    {"extra_points", 2}, // Gauss points per axis for the load, beyond the degree
    {"cg", 0},           // 1: conjugate gradients with SSOR in place of CHOLMOD
};

// CHOLMOD is faster on these systems than UMFPACK, which deal.II wraps.
void solve_by_cholesky(const SparseMatrix<double> &matrix, Vector<double> &load, Vector<double> &u) {
  const size_t n = matrix.m();
  cholmod_common common;
  cholmod_start(&common);
  cholmod_sparse *lower = cholmod_allocate_sparse(n, n, (matrix.n_nonzero_elements() + n) / 2, true,
                                                  true, -1, CHOLMOD_REAL, &common);
  int *starts = static_cast<int *>(lower->p), *rows = static_cast<int *>(lower->i), count = 0;
  double *values = static_cast<double *>(lower->x);
  for (size_t j = 0; j < n; ++j) {
    starts[j] = count;
    const auto last = matrix.end(j);
    for (auto entry = matrix.begin(j); entry != last; ++entry)
      if (entry->column() >= j) {
        rows[count] = entry->column();
        values[count++] = entry->value();
      }
  }
  starts[n] = count;

  cholmod_factor *factor = cholmod_analyze(lower, &common);
  cholmod_factorize(lower, factor, &common);
  AssertThrow(common.status == CHOLMOD_OK, ExcMessage("CHOLMOD could not factorise the matrix"));
  cholmod_dense right{n, 1, n, n, load.data(), nullptr, CHOLMOD_REAL, CHOLMOD_DOUBLE};
  cholmod_dense *solution = cholmod_solve(CHOLMOD_A, factor, &right, &common);
  std::memcpy(u.data(), solution->x, n * sizeof(double));

  cholmod_free_dense(&solution, &common);
  cholmod_free_factor(&factor, &common);
  cholmod_free_sparse(&lower, &common);
  cholmod_finish(&common);
}

// All cells are cubes, so scaling the tables of the unit cube saves the work of FEValues.
template <int dim> struct UnitCube {
  QGauss<dim> load_rule;
  FullMatrix<double> stiffness, weighted_shapes;

  explicit UnitCube(const FiniteElement<dim> &element)
      : load_rule(element.degree + unsigned(settings["extra_points"])),
        stiffness(element.dofs_per_cell), weighted_shapes(element.dofs_per_cell, load_rule.size()) {
    const QGauss<dim> rule(element.degree + 1);
    FullMatrix<double> slopes(element.dofs_per_cell, rule.size() * dim);
    for (unsigned i = 0; i < element.dofs_per_cell; ++i) {
      for (unsigned q = 0; q < rule.size(); ++q) {
        const auto slope = element.shape_grad(i, rule.point(q)) * std::sqrt(rule.weight(q));
        std::copy_n(&slope[0], dim, &slopes(i, q * dim));
      }
      for (unsigned q = 0; q < load_rule.size(); ++q)
        weighted_shapes(i, q) = load_rule.weight(q) * element.shape_value(i, load_rule.point(q));
    }
    slopes.mTmult(stiffness, slopes);
  }
};

template <int dim> class Loop {
public:
  explicit Loop(const Case<dim> &known) : problem(known) {
    make_mesh();
    dofs.reinit(mesh);
    hp::QCollection<dim> rules;
    std::vector<unsigned> modes;
    for (unsigned degree = settings["degree"]; degree <= settings["max_degree"]; ++degree) {
      elements.push_back(FE_Q<dim>(degree));
      face_rules.push_back(QGauss<dim - 1>(degree + 1));
      rules.push_back(QGauss<dim>(degree + 1));
      modes.push_back(degree + 1);
    }
    legendre = std::make_unique<FESeries::Legendre<dim>>(modes, elements, rules);
  }

  // Returns the number of unknowns.
  unsigned solve(double tolerance) {
    dofs.distribute_dofs(elements);
    AffineConstraints<double> constraints;
    DoFTools::make_hanging_node_constraints(dofs, constraints);
    VectorTools::interpolate_boundary_values(dofs, 0, problem, constraints);
    constraints.close();

    const SparsityPattern &couplings = make_pattern(constraints);
    SparseMatrix<double> matrix(couplings);
    Vector<double> load(dofs.n_dofs());
    assemble(constraints, matrix, load);

    u.reinit(dofs.n_dofs());
    if (settings["cg"]) {
      PreconditionSSOR<> ssor;
      ssor.initialize(matrix, 1.2);
      SolverControl control(dofs.n_dofs(), tolerance / 1000 * load.l2_norm());
      SolverCG<>(control).solve(matrix, u, load, ssor);
    } else {
      solve_by_cholesky(matrix, load, u);
    }
    constraints.distribute(u);
    return dofs.n_dofs() - constraints.n_constraints();
  }

  double error() const { return true_error(problem, dofs, u); }

  void refine() {
    using Kelly = KellyErrorEstimator<dim>;
    Vector<float> indicators(mesh.n_active_cells());
    Kelly::estimate(dofs, face_rules, {}, u, indicators, {}, nullptr, 1,
                    numbers::invalid_subdomain_id, numbers::invalid_material_id,
                    Kelly::face_diameter_over_twice_max_degree);
    mark(indicators);
    if (settings["predict"])
      choose_by_prediction(indicators);
    else if (elements.size() > 1)
      choose_by_decay();
    mesh.execute_coarsening_and_refinement();
  }

private:
  void make_mesh() {
    if (!problem.has_corner())
      return GridGenerator::subdivided_hyper_cube(mesh, 4);
    std::vector<int> removed(dim, -1); // a negative count removes cells from the upper end
    if (dim == 2)
      removed[1] = 1;
    Point<dim> upper;
    for (int d = 0; d < dim; ++d)
      upper[d] = 1;
    GridGenerator::subdivided_hyper_L(mesh, std::vector<unsigned>(dim, 2), -upper, upper, removed);
    if (dim == 2)
      mesh.refine_global();
  }

  const SparsityPattern &make_pattern(const AffineConstraints<double> &constraints) {
    DynamicSparsityPattern growing(dofs.n_dofs());
    DoFTools::make_sparsity_pattern(dofs, growing, constraints, false);
    pattern.copy_from(growing);
    return pattern;
  }

  void assemble(const AffineConstraints<double> &constraints, SparseMatrix<double> &matrix,
                Vector<double> &load) {
    FullMatrix<double> cell_matrix;
    Vector<double> cell_load, sources;
    std::vector<types::global_dof_index> indices;
    for (const auto &cell : dofs.active_cell_iterators()) {
      const auto &unit = tables.try_emplace(cell->active_fe_index(), cell->get_fe()).first->second;
      const Point<dim> origin = cell->vertex(0);
      const double side = cell->extent_in_direction(0), volume = Utilities::fixed_power<dim>(side);
      cell_matrix = unit.stiffness;
      if (dim == 3)
        cell_matrix *= side;
      sources.reinit(unit.load_rule.size(), true);
      for (unsigned q = 0; q < sources.size(); ++q)
        sources[q] = volume * problem.source(origin + side * unit.load_rule.point(q));
      cell_load.reinit(cell_matrix.m());
      if (!sources.all_zero())
        unit.weighted_shapes.vmult(cell_load, sources);
      indices.resize(cell_matrix.m());
      cell->get_dof_indices(indices);
      constraints.distribute_local_to_global(cell_matrix, cell_load, indices, matrix, load);
    }
  }

  // Dörfler's marking. Near ties are marked together, which keeps a symmetric mesh symmetric.
  void mark(const Vector<float> &indicators) {
    std::vector<double> sorted(indicators.begin(), indicators.end());
    std::sort(sorted.begin(), sorted.end(), std::greater<>());
    double missing = settings["bulk"] * indicators.norm_sqr();
    size_t count = 0;
    for (; missing > 0 && count < sorted.size(); ++count)
      missing -= sorted[count] * sorted[count];
    for (const auto &cell : mesh.active_cell_iterators())
      if (indicators[cell->active_cell_index()] >= 0.999 * sorted[count - 1])
        cell->set_refine_flag();
  }

  void choose_by_decay() {
    Vector<float> rates(mesh.n_active_cells());
    SmoothnessEstimator::Legendre::coefficient_decay(*legendre, dofs, u, rates,
                                                     VectorTools::Linfty_norm, 1e-14, true);
    hp::Refinement::p_adaptivity_from_absolute_threshold(dofs, rates, float(settings["decay"]),
                                                         std::numeric_limits<float>::lowest());
    settle_flags();
  }

  // Melenk and Wohlmuth (2001). A cell keeps its prediction until it is refined.
  void choose_by_prediction(const Vector<float> &indicators) {
    Vector<float> expected(indicators.size()), next(indicators.size());
    for (const auto &cell : mesh.active_cell_iterators())
      expected[cell->active_cell_index()] =
          predictions.count(cell) || cell->level() == 0
              ? predictions[cell]
              : predictions[cell->parent()] / std::sqrt(float(1 << dim));
    hp::Refinement::p_adaptivity_from_reference(dofs, indicators, expected, std::less<float>(),
                                                std::less<float>());
    settle_flags();
    hp::Refinement::predict_error(dofs, indicators, next);
    for (const auto &cell : dofs.active_cell_iterators()) {
      const bool changes = cell->refine_flag_set() || cell->future_fe_index_set();
      predictions[cell] = (changes ? next : expected)[cell->active_cell_index()];
    }
  }

  void settle_flags() {
    hp::Refinement::choose_p_over_h(dofs);
    mesh.prepare_coarsening_and_refinement();
    hp::Refinement::limit_p_level_difference(dofs);
  }

  const Case<dim> &problem;
  Triangulation<dim> mesh;
  hp::FECollection<dim> elements;
  hp::QCollection<dim - 1> face_rules;
  DoFHandler<dim> dofs;
  SparsityPattern pattern;
  Vector<double> u;
  std::unique_ptr<FESeries::Legendre<dim>> legendre;
  std::map<unsigned, UnitCube<dim>> tables;
  std::map<typename Triangulation<dim>::cell_iterator, float> predictions;
};

template <int dim> int race(const Case<dim> &problem, double tolerance) {
  Timer clock;
  Loop<dim> loop(problem);
  for (int step = 1; step <= 200; ++step) {
    const unsigned unknowns = loop.solve(tolerance);
    clock.stop();
    if (const double error = loop.error(); error <= tolerance) {
      std::printf(R"({"version": "%s", "dofs": %u, "steps": %d, "error": %g, "seconds": %g})" "\n",
                  DEAL_II_PACKAGE_VERSION, unknowns, step, error, clock.wall_time());
      return 0;
    }
    clock.start();
    loop.refine();
  }
  std::fputs("deal.II did not reach the tolerance\n", stderr);
  return 1;
}

int refuse(const std::string &what) {
  std::fprintf(stderr, "%s\nusage: dealii_adaptive CASE TOLERANCE [NAME=VALUE...]\n", what.c_str());
  return 2;
}

int main(int count, char **words) {
  if (count < 3)
    return refuse("a case and a tolerance are needed");
  for (int i = 3; i < count; ++i) {
    const auto pair = Utilities::split_string_list(words[i], '=');
    if (pair.size() != 2 || !settings.count(pair[0]))
      return refuse(std::string("unknown setting ") + words[i]);
    settings[pair[0]] = std::stod(pair[1]);
  }
  MultithreadInfo::set_thread_limit(1);
  const std::string name = words[1];
  const double tolerance = std::stod(words[2]);
  if (name == "lshape")
    return race(LShape(), tolerance);
  if (name == "peak")
    return race(Peak(), tolerance);
  if (name == "wave" || name == "wave-steep")
    return race(Wave(name == "wave" ? 20 : 1000), tolerance);
  if (name == "fichera")
    return race(Fichera(), tolerance);
  return refuse("unknown case " + name);
}
