"""One Moore-Penrose Newton step of the stagewise homotopy, as CasADi functions of one stage.

States and costates stay among the unknowns. With y = x_{k+1}, step k has the Lagrangian

    λ(σℓ + μᵀg) + (1-λ)(‖(u, y) - guess‖²_W / 2 + tiltᵀ(u, y)) + νᵀ(f(x, u) + (1-λ)d - y)

and the rows K(μ, s, (1-λ)c) = 0, where s = (1-λ)b - g. With unit weights on u, none on y, and
d = tilt = 0, the zero curve is that of the paper's ρ_a. An equality row has K = s + (1-λ)cμ.

The step has three parts, of which only the second is sequential.

1. Each stage is linearised, and its multipliers and its slots are eliminated (`stage`, `slots`).
2. One Riccati recursion solves for two right-hand sides, the residual and ∂ρ/∂λ (`riccati`). They
   give a particular step and the Jacobian's kernel. The pivots carry the inertia of the reduced
   Hessian: the parity of the negative ones is the sign of dλ/ds, and none at all means a minimum.
3. What was eliminated is recovered. Projecting one direction off the other is the Moore-Penrose
   step (`update`).
"""

from planner.continuation.complementarity import COMPLEMENTARITIES
from planner.native import cache, sweeps
from planner.native.sweeps import Library
from planner.native.vector import StageFunction
from planner.ocp.stages import Bank, Stages


def stage_library(stages: Stages, complementarity: str, *, compiled: bool) -> Library:
    """The functions for `stages` without its banks. They serve any number of steps."""

    def build() -> list[StageFunction]:
        from planner.ocp.kernels.stage import stage_functions

        return stage_functions(stages, COMPLEMENTARITIES[complementarity])

    key = stages.key and cache.digest("stage", stages.key, complementarity)
    return sweeps.library(key, build, compiled=compiled)


def slot_library(bank: Bank, complementarity: str, *, compiled: bool) -> Library:
    """The functions for one slot of `bank`. They serve any problem, and any number of slots."""

    def build() -> list[StageFunction]:
        from planner.ocp.kernels.slots import slot_functions

        return slot_functions(bank.terms, COMPLEMENTARITIES[complementarity])

    key = bank.key and cache.digest("slot", bank.key, complementarity)
    return sweeps.library(key, build, compiled=compiled)


def measure_library(stages: Stages, *, compiled: bool) -> Library:
    """The functions that measure a path of `stages`."""

    def build() -> list[StageFunction]:
        from planner.ocp.kernels.measures import measure_functions

        return measure_functions(stages)

    key = stages.key and cache.digest("measures", stages.key)
    return sweeps.library(key, build, compiled=compiled)
