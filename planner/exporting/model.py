"""model.h: the kernels that Python runs, as the C functions that the templates call."""

import casadi as ca

from planner.checks import InputError
from planner.continuation.complementarity import COMPLEMENTARITIES
from planner.exporting import emitter, text
from planner.native.buffers import SYMBOLIC
from planner.native.vector import is_compilable
from planner.ocp.kernels.measures import measure_functions
from planner.ocp.kernels.stage import stage_functions
from planner.ocp.mpc.general import _audits
from planner.ocp.mpc.receding import COMPLEMENTARITY
from planner.ocp.stages import Stages

_SHARED, _STAGE, _PATH = "lambda settings p", "*q *x *mu *unknowns", "*x *u *y p *q > *next"
# As `emitter.function` reads them. The empty arguments are those of slots.
SIGNATURES = {
    "transition": "*x *u p *q > *y",
    "fit": "p sizes *x *u *y *q > *fitted",
    "linearise": f"{_SHARED} u_pulls y_pulls {_STAGE} *a"
    " > _ _ *alone _ *dynamics *recovery *slacks",
    "assemble": "*alone _ *dynamics _ > *model *adjoint",
    "linearise_end": f"{_SHARED} *x mu a > *to_go recovery slacks",
    "backward": "*later *model *dynamics > *to_go *gains",
    "start": "lambda settings pulls *x a *to_go > *dx counts",
    "forward": "*dx *gains *dynamics > *dy *du",
    "recover": "settings u_metric y_metric *mu *dx *du *dy *to_go *adjoint _ *recovery"
    " > *products *found _",
    "recover_end": "settings mu *dx recovery > *products found",
    "project": "settings lambda *x *dx counts total > mix lambdas *new_x *x_tangent summary",
    "update": "mix u_metric y_metric *mu *unknowns *slacks *found *so_far"
    " > *new_mu *new_unknowns *mu_tangent *tangent *mu_dual *dual *errors",
    "update_end": "mix mu _ slacks found so_far > new_mu _ mu_tangent _ mu_dual _ *errors",
    "judge": "so_far *errors settings > summary",
    "anchor": f"{_SHARED} {_STAGE} *b *c _ > *new_mu *a *later *slope",
    "anchor_end": f"{_SHARED} *x mu b c > new_mu a *later",
    "tilt": "lambda *slope *later > *tilt",
    "anchor_start": "lambda *x *later > a",
    "extent": f"*found {_PATH}",
    "sizes": "*found least > sizes spans",
    "limits": f"*found {_PATH}",
    "response": f"*found push pattern {_PATH}",
    "variation": f"*found sizes spans {_PATH}",
    "stationarity": f"*found sizes weights *nu *mu end_mu {_PATH}",
    "audit": "p *x *u *y *q > *excess",
    "admit": "p *u *q > *admitted",
}


def model(stages: Stages, *, audits: bool) -> tuple[str, dict[str, int]]:
    """The file, and the width of each function's arguments as FUNCTION_ARGUMENT."""
    parts, widths = [emitter.PREAMBLE], dict[str, int]()
    with SYMBOLIC:
        kernels = stage_functions(stages, COMPLEMENTARITIES[COMPLEMENTARITY])
        for stage in (*kernels, *measure_functions(stages), *(_audits(stages) if audits else ())):
            if (name := stage.function.name()) in SIGNATURES:
                code, sizes = emitter.function(stage, SIGNATURES[name])
                parts.append(code)
                widths |= {f"{name}_{key}".upper(): size for key, size in sizes.items()}
    return text.source(*parts), widths


def refuse_calls(stages: Stages) -> None:
    """Name the terms that only CasADi itself can evaluate."""
    if not stages.has_calls:
        return
    with SYMBOLIC:
        culprits = [] if is_compilable(stages.transition) else ["dynamics"]
        for function, names in (
            (stages.step, stages.cost_names + stages.row_names),
            (stages.end, stages.end_cost_names + stages.end_row_names),
        ):
            inputs = function.sx_in()
            for name, term in zip(names, ca.vertsplit(ca.vertcat(*function(*inputs))), strict=True):
                if not is_compilable(ca.Function("term", inputs, [term])):
                    culprits.append(name)
    raise InputError(
        f"{', '.join(dict.fromkeys(culprits))}: cannot be exported, because plain C has none of "
        'CasADi\'s tables, callbacks and solvers, nor the "radau" integrator; use a formula, '
        'such as a fitted polynomial, and "rk4" with more substeps'
    )
