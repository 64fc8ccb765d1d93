"""Running any method in the inner product of M, the agents' mean Hessian:

    gradient(x) = M⁻¹ ∇s(x)
    prox(v, τ)  = argmin  τ r(x) + ½ (x − v)ᵀ M (x − v)

All agents use the same M, so the fixed point is the same optimum. `curvature` pools M, `metric`
holds it, `proxes` and its solvers give the prox, and `preconditioner` hands both functions to a
method. `controller` decides when M is measured again, and `trees` what that costs the network.
"""

from emulator.preconditioning.controller import Controller
from emulator.preconditioning.first_metric import condition_numbers, lipschitz, obstacle, work

__all__ = ["Controller", "condition_numbers", "lipschitz", "obstacle", "work"]
