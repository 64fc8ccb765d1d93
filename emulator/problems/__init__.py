"""Ready-made problems, generated from a seed or dealt out from real data.

`penalty` and `ridge` are each agent's own weights, so the sum has `agents` times as much. An
intercept is not penalized, and data is not rescaled unless you ask.

For scikit-learn's `Lasso` on m rows, that is `alpha = agents * penalty / m`. For its ℓ1
`LogisticRegression` it is `C = 1 / (agents * penalty)`, and a total ridge of 1 is that model's
default. `lasso` describes the options that the fitting problems share. For a support vector machine
(SVM), see `prox.Model`.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from emulator.errors import check_integer, check_number
from emulator.limits import MAX_AGENTS, MAX_DIM
from emulator.objectives import Problem
from emulator.problems import generated, local_data
from emulator.problems.averaging import Average
from emulator.problems.economic_dispatch import dispatch
from emulator.problems.families import Median, QuadraticProgram
from emulator.problems.fitting import fitted
from emulator.problems.local_data import Request
from emulator.problems.moving_target import tracking
from emulator.problems.neural_network import neural
from emulator.prox import L1, Lq
from emulator.smooth import Huber, LeastSquares, Logistic, Softmax

__all__ = [
    "average",
    "dispatch",
    "geometric_median",
    "lasso",
    "logistic",
    "lq",
    "neural",
    "quadratic_program",
    "regression",
    "softmax",
    "tracking",
]


def lasso(
    agents: int = 10,
    *,
    dim: int = 256,
    rows: int = 150,
    seed: int = 0,
    penalty: float = 0.1,
    data: object = None,
    deal: str = "even",
    concentration: float = 0.5,
    test: object = None,
    sample_weight: object = None,
    condition: float | None = None,
    **reading: object,
) -> Problem:
    """Agent i holds ½‖B_i x − b_i‖² + penalty · ‖x‖₁.

    Generated rows are Gaussian, scaled by 1/√rows, and their targets come from one sparse vector,
    with noise. With real data, an agent that gets no rows keeps its penalty and relays messages.

    Args:
        agents: The count of agents.
        dim: The count of features, for generated data.
        rows: The rows per agent, for generated data.
        seed: It decides generated data, Dirichlet shares and the rows that are held out.
        penalty: The weight of the ℓ1 norm, per agent.
        data: Real data: anything that `read_dataset` takes.
        deal: How the rows of `data` are shared out. With "even", they go round the agents in turn.
            With "sorted", they are sorted by target and cut into equal runs. With "dirichlet", each
            class is split by random shares, which gives the non-IID data of federated learning. A
            regression target with over ten values is cut into ten ranges for that.
        concentration: The smaller it is, the more skewed Dirichlet shares are.
        test: The rows that no agent sees: a share of all rows, or a second data set. A classifier's
            share comes in proportion from each class. With generated data, further rows are drawn.
            A second set is read with the same options, and its columns are matched by name, or else
            by position. Standardizing and filling gaps go by the training rows alone. The trace
            then has the metric `test_loss`, and for a classifier `test_accuracy`.
        sample_weight: A column of `data`, or a number for each row, that multiplies the row's loss.
            Weights are not normalized, so a row of weight 2 counts like two copies. Dealing,
            standardizing and minibatches ignore them. The test metrics are weighted means, and a
            second data set needs the same column. If the weights are an array, that set's rows
            count equally.
        condition: For generated data, the condition number of Σ B_iᵀB_i, up to 1e12. Scaling the
            columns does not undo it. It needs a `dim` of at most 4,096, and at least that many rows
            in all.
        **reading: Options of `read_dataset`, such as `target`, `standardize`, `intercept` and `by`.

    Returns:
        A problem whose `notes` say how the data was read and dealt out.

    Raises:
        InputError: If an option is out of range or does not apply, or the data cannot be read.

    Example:
        >>> from emulator import problems
        >>> problems.lasso(16, data="diabetes", intercept=True, penalty=1 / 16)
        <Problem: 16 agents, dim 11>
    """
    common = agents, dim, rows, seed, data, deal, concentration, test, condition, reading
    request = Request(*common, sample_weight=sample_weight)
    return fitted(request, LeastSquares, L1, penalty)


def lq(
    agents: int = 10,
    *,
    q: float = 0.5,
    dim: int = 256,
    rows: int = 150,
    seed: int = 0,
    penalty: float = 0.5,
    data: object = None,
    deal: str = "even",
    concentration: float = 0.5,
    test: object = None,
    sample_weight: object = None,
    condition: float | None = None,
    **reading: object,
) -> Problem:
    """Agent i holds ½‖B_i x − b_i‖² + penalty times the ℓq penalty, which is not convex.

    Zero is always a local minimum, and a short step may never leave it. If a run ends at zero, try
    a longer step or another `start`.

    Args:
        agents: The count of agents.
        q: The power in `Σ |x_j|^q`: at least 0 and below 1.
        penalty: The weight of that sum, per agent.
        dim, rows, seed, condition: As for `problems.lasso`.
        data, deal, concentration, test, sample_weight: As for `problems.lasso`.
        **reading: Options of `read_dataset`, such as `target`, `standardize`, `intercept` and `by`.

    Returns:
        A problem whose `notes` say how the data was read and dealt out.

    Raises:
        InputError: If an option is out of range or does not apply, or the data cannot be read.
    """
    check_number("q", q, least=0, below=1)
    common = agents, dim, rows, seed, data, deal, concentration, test, condition, reading
    # Zero is a local minimum, which only a strong signal pulls the agents away from.
    request = Request(*common, signal=5.0, sample_weight=sample_weight)
    return fitted(request, LeastSquares, partial(Lq, q=q), penalty)


def regression(
    agents: int = 10,
    *,
    dim: int = 256,
    rows: int = 150,
    seed: int = 0,
    penalty: float = 0.0,
    ridge: float = 0.0,
    huber: float | None = None,
    data: object = None,
    deal: str = "even",
    concentration: float = 0.5,
    test: object = None,
    sample_weight: object = None,
    condition: float | None = None,
    **reading: object,
) -> Problem:
    """Agent i holds ½‖B_i x − b_i‖² + penalty · ‖x‖₁ + (ridge/2)‖x‖².

    That is least squares by default, ridge regression with `ridge`, and the elastic net with both
    weights.

    Args:
        agents: The count of agents.
        penalty: The weight of the ℓ1 norm, per agent.
        ridge: The weight of the squared norm, per agent.
        huber: If given, residuals larger than this count linearly.
        dim, rows, seed, condition: As for `problems.lasso`.
        data, deal, concentration, test, sample_weight: As for `problems.lasso`.
        **reading: Options of `read_dataset`, such as `target`, `standardize`, `intercept` and `by`.

    Returns:
        A problem whose `notes` say how the data was read and dealt out.

    Raises:
        InputError: If an option is out of range or does not apply, or the data cannot be read.
    """
    loss: Any = LeastSquares
    if huber is not None:
        loss = partial(Huber, delta=check_number("huber", huber, above=0))
    common = agents, dim, rows, seed, data, deal, concentration, test, condition, reading
    request = Request(*common, sample_weight=sample_weight)
    return fitted(request, loss, L1, penalty, ridge)


def logistic(
    agents: int = 10,
    *,
    dim: int = 256,
    rows: int = 150,
    seed: int = 0,
    penalty: float = 0.25,
    ridge: float = 0.0,
    data: object = None,
    deal: str = "even",
    concentration: float = 0.5,
    test: object = None,
    sample_weight: object = None,
    condition: float | None = None,
    **reading: object,
) -> Problem:
    """Agent i holds Σ log(1 + exp(−label · B_i x)) + penalty · ‖x‖₁ + (ridge/2)‖x‖².

    The data's target has two classes in any spelling; the reading option `positive` picks +1.

    With neither weight, classes that can be separated leave the loss with no minimizer. The run
    then warns, and never converges.

    Args:
        agents: The count of agents.
        penalty: The weight of the ℓ1 norm, per agent.
        ridge: The weight of the squared norm, per agent.
        dim, rows, seed, condition: As for `problems.lasso`.
        data, deal, concentration, test, sample_weight: As for `problems.lasso`.
        **reading: Options of `read_dataset`, such as `target`, `standardize`, `intercept` and `by`.

    Returns:
        A problem whose `notes` say how the data was read and dealt out.

    Raises:
        InputError: If an option is out of range or does not apply, or the data cannot be read.
    """
    common = agents, dim, rows, seed, data, deal, concentration, test, condition, reading
    request = Request(*common, signal=5.0, targets="two classes", sample_weight=sample_weight)
    return fitted(request, Logistic, L1, penalty, ridge)


def softmax(
    agents: int = 10,
    *,
    classes: int | None = None,
    dim: int = 256,
    rows: int = 150,
    seed: int = 0,
    penalty: float = 0.0,
    ridge: float = 0.1,
    data: object = None,
    deal: str = "even",
    concentration: float = 0.5,
    test: object = None,
    sample_weight: object = None,
    condition: float | None = None,
    **reading: object,
) -> Problem:
    """Agent i holds the cross-entropy of its rows + penalty · ‖x‖₁ + (ridge/2)‖x‖².

    `x.reshape(-1, classes)` has one row per feature, with any intercept last, and one column per
    class, in sorted order. Classes may have any spelling.

    Adding one number to all intercepts changes no prediction. So that there is one optimum, each
    agent also holds a quadratic term that draws their sum to zero, and likewise that of any other
    feature with no penalty. The term is zero at the optimum and leaves the fit as it is.

    Args:
        agents: The count of agents.
        classes: The count of classes, for generated data. By default 3.
        penalty: The weight of the ℓ1 norm, per agent.
        ridge: The weight of the squared norm, per agent.
        dim, rows, seed, condition: As for `problems.lasso`.
        data, deal, concentration, test, sample_weight: As for `problems.lasso`.
        **reading: Options of `read_dataset`, such as `target`, `standardize`, `intercept` and `by`.

    Returns:
        A problem whose `notes` say how the data was read and dealt out.

    Raises:
        InputError: If an option is out of range or does not apply, or the data cannot be read.

    Example:
        >>> from emulator import problems
        >>> problems.softmax(5, data="iris", intercept=True, test=0.2)
        <Problem: 5 agents, dim 15>
    """
    common = agents, dim, rows, seed, data, deal, concentration, test, condition, reading
    request = Request(
        *common, signal=5.0, targets="classes", classes=classes, sample_weight=sample_weight
    )
    return fitted(request, Softmax, L1, penalty, ridge)


def average(values: object, **reading: object) -> Problem:
    """Average consensus: agent i holds ½‖x − v_i‖² and starts at v_i, so the optimum is the mean.

    Args:
        values: A number or a vector for each agent: a list, an array, a mapping by node, or a file
            with one row per agent.
        **reading: Options of `read_dataset`, such as `features` and `missing`.

    Returns:
        A problem whose `start` is the values.

    Raises:
        InputError: If the values cannot be read, or are not finite.

    Example:
        >>> from emulator import problems
        >>> problems.average([18.5, 21.0, 19.7])
        <Problem: 3 agents, dim 1>
    """
    return Average(values, reading)


def geometric_median(
    agents: int | None = None,
    *,
    dim: int = 256,
    seed: int = 0,
    data: object = None,
    **reading: object,
) -> Problem:
    """Agent i holds ‖x − b_i‖, and starts at its point b_i.

    Args:
        agents: The count of agents: by default 10, or one per point of `data`.
        dim: The count of coordinates, for generated points.
        seed: It decides generated points, which are Gaussian.
        data: Real points: a file or an array with one row per agent.
        **reading: Options of `read_dataset`, such as `features` and `missing`.

    Returns:
        A problem whose `start` is the points.

    Raises:
        InputError: If the points cannot be read, or are not as many as the agents.
    """
    seed, dim = check_integer("seed", seed), check_integer("dim", dim, 1, MAX_DIM)
    if agents is not None:
        agents = check_integer("agents", agents, 1, MAX_AGENTS)
    if data is None:
        local_data.check_no_reading(reading)
        local_data.check_size("The points", (agents or 10) * dim)
        points = generated.gaussians(seed, (dim,), np.arange(agents or 10))
        notes: tuple[str, ...] = ()
    else:
        points, notes = local_data.points_of(data, agents, dim, reading)
    make = Median(points)
    return Problem.per_agent(make, len(points), dim=points.shape[1], start=points)._noting(notes)


def quadratic_program(
    agents: int = 10, *, dim: int = 256, seed: int = 0, condition: float | None = None
) -> Problem:
    """Agent i holds ½xᵀQ_i x + h_iᵀx and its own constraint a_iᵀx ≤ b_i.

    From four agents on, each Q_i has half of full rank. Their sum is definite, zero meets all
    constraints, and at least one of them is active at the optimum.

    Args:
        agents: The count of agents.
        dim: The count of coordinates.
        seed: It decides the data.
        condition: The condition number of Σ Q_i.

    Returns:
        The problem.

    Raises:
        InputError: If an option is out of range.
    """
    agents = check_integer("agents", agents, 1, MAX_AGENTS)
    seed, dim = check_integer("seed", seed), check_integer("dim", dim, 1, MAX_DIM)
    rows = math.ceil(2 * dim / min(agents, 4))
    local_data.check_size("An agent's Q", max(rows, dim) * dim)
    draw_roots = partial(generated.quadratic_roots, seed, dim, rows)
    roots = generated.one_by_one(draw_roots, agents, rows * dim)
    mixing = local_data.mixing_for(condition, seed, roots, (agents * rows, dim))
    make = QuadraticProgram(seed, generated.signs(seed, dim), rows, mixing)
    return Problem.per_agent(make, agents, dim=dim)
