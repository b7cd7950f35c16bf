//! Every public path of version 0.1.0. This file must go on compiling as it is;
//! `.ci/check-release` covers the methods too.

#![allow(unused_imports)]

mod root {
    use hpadapt::{
        Adapt, Budget, Coefficient, Condition, Equation, Error, Field, Heat, MAX_DEGREE, Mesh, On,
        Outcome, Problem, Ranks, Result, Scheme, Solution, Status, Strategy, sprs,
    };
}

use hpadapt::adapt::{
    Adapt, Budget, DEFAULT_TOLERANCE, ESTIMATORS, MARKERS, Outcome, STRATEGIES, StageSeconds,
    Status, Step, Strategy,
};
use hpadapt::compare::{Comparison, Contest, Effectivity, Entry, Ranking, Reached, Run, Standing};
use hpadapt::estimate::{Estimate, Estimator, Postprocess, RecoveredGradient, Residual};
use hpadapt::files::{
    AnyProblemFile, CASES, Case, Checkpoint, CheckpointFile, Film, GmshMesh, OutputFile,
    ProblemFile, Pvd, Report, Settings, TimeSettings, Vtu, parse_gmsh, read_gmsh,
};
use hpadapt::mark::{Dorfler, FixedFraction, Marker, Maximum};
use hpadapt::mesh::{
    AnyMesh, CellId, Curve, ElementShape, Group, MAX_LEVEL, Memo, Mesh, MeshBuilder, Plan,
    Subdivision,
};
use hpadapt::problem::{
    Coefficient, Condition, Equation, Feature, Function, On, Operand, Points, Problem,
};
use hpadapt::refine::classical::{
    CoefficientDecay, OnlyH, OnlyP, Prediction, ReferenceSolution, SingularPoints, TypeParameter,
};
use hpadapt::refine::{
    CoefficientRate, Priced, ProjectionErrors, Projector, Refiner, highest_degree,
};
use hpadapt::solve::{
    BoundaryFluxes, Collocation, Factorize, Fallback, Galerkin, Inverse, LeastSquares,
    LinearSolver, LinearSystem, Nodes, Norms, Recovered, Request, Samples, Solution, Solver,
    Splines, TrueError, Weight,
};
use hpadapt::space::{Field, Probe, Series};
use hpadapt::transient::{Heat, Indicators, Scheme};
