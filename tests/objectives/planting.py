"""Problems built backwards from their optimum, so that it is known to the last digits."""

import numpy as np
from scipy import sparse, special

from emulator import prox, smooth
from emulator.objectives import Objective, pool
from emulator.objectives.central.residual import relative as relative_length

KINDS = ["l1", "elastic", "groups", "box", "halfspace", "ball", "distance"]


def pooled(objectives, dim=None):
    objectives = list(objectives)
    dim = dim or next(objective.dim for objective in objectives if objective.dim)
    return pool(objectives, dim, range(len(objectives)))


def relative(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


def loss_at(x, random, rows, columns=1.0):
    """A random loss, and its gradient at x from the definition."""
    B, kind = random.normal(size=(rows, len(x))) * columns, random.integers(3)
    b = B @ x + random.normal(size=rows)
    given = sparse.csr_array(B) if random.random() < 0.3 else B
    if kind == 0:
        return smooth.LeastSquares(given, b), B.T @ (B @ x - b)
    if kind == 1:
        return smooth.Huber(given, b, 0.7), B.T @ np.clip(B @ x - b, -0.7, 0.7)
    labels = random.choice([-1.0, 1.0], rows)
    return smooth.Logistic(given, labels), -B.T @ (labels * special.expit(-labels * (B @ x)))


def nonsmooth_at(x, random, kind):
    """A random term, often with a kink at x, and a subgradient there, at times an extreme one."""
    dim, direction = len(x), random.normal(size=len(x))
    direction /= np.linalg.norm(direction)
    share = random.choice([0.0, 1.0, *random.random(4)])
    active = random.random() < 0.6
    if kind in ("l1", "elastic"):
        weight = random.random(dim)
        slope = weight * np.where(x == 0, share * np.sign(direction), np.sign(x))
        if kind == "l1":
            return prox.L1(weight), slope
        return prox.ElasticNet(weight, 0.3), slope + 0.3 * x
    if kind == "groups":
        groups, slope = np.array_split(random.permutation(dim), max(1, dim // 2)), np.zeros(dim)
        for group in groups:
            along = x[group] if x[group].any() else direction[group]
            slope[group] = 0.8 * along / np.linalg.norm(along) * (1 if x[group].any() else share)
        return prox.GroupLasso(0.8, groups), slope
    if kind == "box":
        side = random.integers(-1, 2, dim) * (random.random(dim) < 0.4)
        return prox.Box(x - (side != -1), np.where(side == 1, x, np.inf)), share * side
    if kind == "halfspace":
        term = prox.Halfspace(3 * direction, 3 * direction @ x + (0 if active else random.random()))
        return term, active * share * direction
    if kind == "ball":
        # Facing one way, so that balls which touch x have more than x in common.
        direction = np.abs(direction)
        return prox.Ball(2 if active else 2.5, x - 2 * direction), active * share * direction
    if random.random() < 0.2:
        return prox.Distance(x), share * direction
    return prox.Distance(x - random.exponential() * direction, weight=1.5), 1.5 * direction


def planted(seed, kinds=KINDS, agents=5, dim=6, spread=0):
    """Objectives and their one minimizer. The sizes of columns span `spread` powers of ten."""
    random = np.random.default_rng(seed)
    columns = 10.0 ** (spread * (random.random(dim) - 0.5))
    x = random.normal(size=dim) * (random.random(dim) < 0.6) / columns
    x[0] = 1 / columns[0]
    objectives, total = [], np.zeros(dim)
    for _ in range(agents):
        loss, gradient = loss_at(x, random, random.integers(0, dim + 1), columns)
        term, slope = nonsmooth_at(x, random, random.choice(kinds))
        objectives.append(Objective(loss, term))
        total += gradient + slope
    Q = np.diag(0.1 * columns**2)
    return [*objectives, Objective(smooth.Quadratic(Q, -total - Q @ x))], x


def residual(whole, x):
    """The relative length of one prox-gradient step from x, which is at most 1."""
    with np.errstate(all="ignore"):
        return float(relative_length(*whole.residuals.step_and_size(x)))
