"""Smooth terms s, which algorithms reach through their gradients.

Calling a term gives its value. It also has `gradient(x)`, `lipschitz` and `dim`. Terms add with `+`.
"""

from emulator.objectives.losses import Huber, LeastSquares, Logistic
from emulator.objectives.smooth import Quadratic, Ridge

__all__ = ["Huber", "LeastSquares", "Logistic", "Quadratic", "Ridge"]
