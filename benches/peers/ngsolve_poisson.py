"""One solve with NGSolve, for all of its drivers."""

import ngsolve as ng

ng.SetNumThreads(1)
ng.SetHeapSize(100_000_000)
ng.ngsglobals.msg_level = 0


def solve(
    u: ng.GridFunction,
    source: ng.CF | None,
    *,
    diffusion: ng.CF | None = None,
    bddc: float = 0,
    extra_order: int = 0,
) -> None:
    """`solve_form` for a diffusion and a source."""
    trial, test = u.space.TnT()
    product = ng.grad(trial) * ng.grad(test)
    load = ng.LinearForm(u.space)
    if source is not None:
        load += source * test * ng.dx(bonus_intorder=extra_order)
    solve_form(u, product if diffusion is None else diffusion * product, load, bddc)


def solve_form(u: ng.GridFunction, integrand: ng.CF, load: ng.LinearForm, bddc: float) -> None:
    """Completes `u`, which holds the Dirichlet values, with static condensation.

    The skeleton is solved by CG with BDDC to the tolerance `bddc`, or by Cholesky if that is 0.
    """
    form = ng.BilinearForm(integrand * ng.dx, symmetric=True, condense=True)
    if bddc:
        preconditioner = ng.Preconditioner(form, "bddc", inverse="sparsecholesky")
        form.Assemble()
        inverse = ng.CGSolver(form.mat, preconditioner.mat, tol=bddc, maxiter=2000)
    else:
        form.Assemble()
        inverse = form.mat.Inverse(u.space.FreeDofs(coupling=True), inverse="sparsecholesky")

    residual = load.Assemble().vec
    residual.data += form.harmonic_extension_trans * residual
    residual.data -= form.mat * u.vec
    u.vec.data += inverse * residual
    u.vec.data += form.harmonic_extension * u.vec
    u.vec.data += form.inner_solve * residual
