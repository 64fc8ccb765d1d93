"""Neural networks, judged against plain PyTorch."""

import copy
import subprocess
import sys
from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from helpers import expecting_warnings, on_both_engines, out_degree_matrix, run
from scipy import sparse
from sklearn.datasets import load_digits

import emulator as em
from emulator.algorithms import ADMM, BRIDGE, DGD, GradientPush
from emulator.gradients import SAGA, SVRG, Minibatch
from emulator.problems.neural_network import neural

torch = pytest.importorskip("torch")
nn, F = torch.nn, torch.nn.functional

X, Y = load_digits(return_X_y=True)
X, Y = X[:240] / 16, Y[:240]
GRAPH = em.topologies.exponential(4)


@pytest.fixture(autouse=True)
def seeded_and_on_one_thread():
    threads = torch.get_num_threads()
    torch.manual_seed(0)
    torch.set_num_threads(1)  # more only wait for each other on a busy machine
    yield
    torch.set_num_threads(threads)


def mlp(*between, outputs=10):
    return nn.Sequential(nn.Linear(64, 8), *between, nn.Tanh(), nn.Linear(8, outputs)).double()


def scenario_of(model, method=None, **settings):
    problem = neural(model, 4, data=(X, Y), test=0.2)
    return em.Scenario(GRAPH, problem, method or DGD(0.005), **({"rounds": 6} | settings))


def trained(model):
    return [p for p in model.parameters() if p.requires_grad]


def flat(tensors):
    return torch.cat([one.detach().ravel() for one in tensors]).numpy()


def assert_sums_to(problem, model, loss):
    """The agents' values and gradients, against one loss over all rows."""
    terms = [one.smooth for one in problem.objectives if one.smooth]
    expected = flat(torch.autograd.grad(loss, trained(model), materialize_grads=True))
    assert sum(term(problem.start) for term in terms) == pytest.approx(loss.item())
    gradient = sum(term.gradient(problem.start) for term in terms)
    np.testing.assert_allclose(gradient, expected, atol=1e-9)


def cross_entropy(model, features=X):
    return F.cross_entropy(model(torch.tensor(features)), torch.tensor(Y), reduction="sum")


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cells, self.head = nn.LSTM(32, 4, batch_first=True), nn.Linear(4, 10)

    def forward(self, rows):
        return self.head(self.cells(rows.reshape(-1, 2, 32))[0][:, -1])


def tied_and_frozen():
    model = mlp(nn.Linear(8, 8), nn.Tanh(), nn.Linear(8, 8))
    model[3].weight = model[1].weight
    model[0].bias.requires_grad = False
    model.unused = nn.Parameter(torch.ones(2, dtype=torch.float64))
    return model


def convolutional():
    layers = nn.Unflatten(1, (1, 8, 8)), nn.Conv2d(1, 2, 3), nn.Flatten(), nn.Linear(72, 10)
    return nn.Sequential(*layers).double()


MODELS = [tied_and_frozen, convolutional, lambda: Recurrent().double()]


@pytest.mark.parametrize("make", MODELS)
@on_both_engines
def test_a_run_takes_the_steps_of_a_plain_loop(make, engine):
    model = make()
    before = flat(model.parameters())
    modules, A = [copy.deepcopy(model) for _ in range(4)], out_degree_matrix(GRAPH)
    for _ in range(3):
        x, gradients = np.array([flat(trained(module)) for module in modules]), []
        for agent, module in enumerate(modules):
            outputs = module(torch.tensor(X[agent::4]))
            loss = F.cross_entropy(outputs, torch.tensor(Y[agent::4]), reduction="sum")
            gradients.append(
                flat(torch.autograd.grad(loss, trained(module), materialize_grads=True))
            )
        x = A @ x - 0.005 * np.array(gradients)
        for module, own in zip(modules, x, strict=True):
            nn.utils.vector_to_parameters(torch.tensor(own), trained(module))

    problem = neural(model, 4, data=(X, Y))
    trace = run(em.Scenario(GRAPH, problem, DGD(0.005), rounds=3), engine)
    np.testing.assert_allclose(trace.final, x, atol=1e-10)
    assert np.array_equal(flat(problem.model(x[0]).parameters()), flat(modules[0].parameters()))
    assert np.array_equal(flat(model.parameters()), before)
    assert model.training and all(p.grad is None for p in model.parameters())


def test_unequal_and_weighted_shares_sum_to_the_pooled_loss():
    model, weights = mlp(), np.linspace(0.5, 2, len(Y))
    data = sparse.csr_array(X), Y
    problem = neural(model, 30, data=data, deal="dirichlet", sample_weight=weights)
    losses = F.cross_entropy(model(torch.tensor(X)), torch.tensor(Y), reduction="none")
    assert_sums_to(problem, model, losses @ torch.tensor(weights))


def test_many_rows_take_several_passes():
    model = mlp()
    problem = neural(model, 1, data=(np.tile(X, (10, 1)), np.tile(Y, 10)))
    assert_sums_to(problem, model, 10 * cross_entropy(model))


def test_images_may_come_as_tensors():
    model, images = convolutional()[1:], X.reshape(-1, 1, 8, 8)
    data = torch.tensor(images), torch.tensor(Y)
    assert_sums_to(neural(model, 3, data=data, test=data), model, cross_entropy(model, images))


@pytest.mark.parametrize(
    ("loss", "plain"),
    [
        (None, lambda fit, b: (fit - b) ** 2 / 2),
        ("logistic", lambda fit, b: F.binary_cross_entropy_with_logits(fit, b, reduction="none")),
        (nn.L1Loss(), lambda fit, b: abs(fit - b)),
        (F.mse_loss, lambda fit, b: (fit - b) ** 2),
        (lambda fit, b: ((fit - b) ** 4).mean(), lambda fit, b: (fit - b) ** 4),
    ],
)
def test_losses_of_one_output(loss, plain):
    model, b = mlp(outputs=1), Y % 2.0
    losses = plain(model(torch.tensor(X))[:, 0], torch.tensor(b))
    assert_sums_to(neural(model, 3, data=(X, b), loss=loss), model, losses.sum())


def test_evaluation_is_without_dropout():
    problem = neural(mlp(nn.Dropout()), 4, data=(X, Y), test=(X[:50], Y[:50]))
    trace = run(em.Scenario(GRAPH, problem, DGD(0.005), rounds=3))
    model = problem.model(trace.solution)
    outputs, labels = model(torch.tensor(X[:50])), torch.tensor(Y[:50])
    assert trace.last["objective"] == pytest.approx(cross_entropy(model).item())
    assert trace.last["test_loss"] == pytest.approx(F.cross_entropy(outputs, labels).item())
    assert trace.last["test_accuracy"] == np.mean(outputs.argmax(axis=1).numpy() == Y[:50])


@pytest.mark.parametrize("estimate", [Minibatch, SVRG])
def test_a_batch_of_all_rows_is_the_full_gradient(estimate):
    scenario = scenario_of(mlp())
    sampled = run(replace(scenario, gradients=estimate(48)), "batched")
    np.testing.assert_allclose(sampled.final, run(scenario, "batched").final, atol=1e-10)


@pytest.mark.parametrize("gradients", [None, SVRG(16)])
def test_dropout_draws_from_the_seed_alone(gradients, tmp_path):
    problem = neural(mlp(nn.Dropout()), 4, data=(X, Y), deal="dirichlet")
    scenario = em.Scenario(GRAPH, problem, DGD(0.005), rounds=6, gradients=gradients)
    state, trace = torch.get_rng_state(), run(scenario)
    assert torch.equal(torch.get_rng_state(), state)
    torch.manual_seed(1)
    run(replace(scenario, rounds=3), out=tmp_path / "run")
    copied = cloudpickle.loads(cloudpickle.dumps(scenario))
    np.testing.assert_array_equal(em.resume(tmp_path / "run", copied).final, trace.final)
    np.testing.assert_allclose(run(scenario, "batched").final, trace.final, atol=1e-10)
    assert not np.allclose(run(replace(scenario, seed=1)).final, trace.final)


def test_each_agent_and_step_has_a_mask_of_its_own():
    masks = []

    class Watched(nn.Dropout):
        def forward(self, rows):
            masks.extend(
                [(found := super().forward(rows)).bool().numpy().tobytes()] * self.training
            )
            return found if self.training else rows

    scenario = scenario_of(mlp(Watched()))
    masks.clear()
    run(scenario, "batched")
    assert len(set(masks)) == len(masks) == 4 * 6


def test_the_count_of_threads_changes_no_bit():
    term = neural([256, 256], 1, data=(X, Y)).objectives[0].smooth
    x, before, found = np.cos(np.arange(term.dim)) / 10, torch.get_num_threads(), []
    for threads in (1, 3, before):
        torch.set_num_threads(threads)
        found.append(term.gradient(x).tobytes())
        assert torch.get_num_threads() == threads
    assert len(set(found)) == 1


@expecting_warnings
@pytest.mark.parametrize(
    "settings",
    [
        {"links": em.Links(loss=0.2, on_loss="carry"), "events": [em.events.Leave(3, 1)]},
        {"timing": em.Timing(0.01, 0.3, asynchronous=True)},
        {"compression": em.compression.TopK(0.1, gamma=0.5)},
        {"method": BRIDGE(0.005, faulty=0), "events": [em.events.Corrupt(2, 1, "flip")]},
    ],
)
def test_the_engines_agree_under_faults(settings):
    settings = {"method": GradientPush(0.005), "gradients": Minibatch(4)} | settings
    scenario = scenario_of(mlp(nn.Dropout()), **settings)
    np.testing.assert_allclose(run(scenario, "batched").final, run(scenario).final, atol=1e-10)


def test_groups_go_to_the_agents_of_their_names_and_others_relay():
    table = pd.DataFrame(X).assign(digit=Y, site=np.repeat(["c", "a"], [200, 40]))
    problem = neural([4], 3, data=table, target="digit", by="site")
    assert [one._row_count for one in problem.ordered(["a", "b", "c"])] == [40, 0, 200]
    graph = em.topologies.ring(3)
    scenario = em.Scenario(graph, problem, DGD(0.001), rounds=3, gradients=Minibatch(4))
    np.testing.assert_allclose(run(scenario, "batched").final, run(scenario).final, atol=1e-6)


def test_widths_make_a_network_from_the_seed():
    first, again, other = (neural([8], 2, data=(X, Y), seed=seed) for seed in (1, 1, 2))
    assert first.dim == 65 * 8 + 9 * 10
    assert np.array_equal(first.start, again.start) and not np.array_equal(first.start, other.start)
    assert neural([8], 2, data="diabetes").dim == 11 * 8 + 9


@pytest.mark.filterwarnings("error::emulator.GuaranteeWarning")
def test_it_learns_with_no_settings():
    problem = neural([16], 4, data=(X, Y), test=0.2, deal="dirichlet")
    scenario = em.Scenario(GRAPH, problem, DGD(), rounds=150, gradients=Minibatch(16))
    trace = run(scenario, "batched")
    assert trace.status == "finished" and trace.last["test_accuracy"] > 0.9
    assert len(trace.metrics) < 10


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: neural(mlp(outputs=3), data=(X, Y)), "3 outputs.*10 classes"),
        (lambda: neural(mlp(), data=(X, Y), loss="squared"), "10 outputs.*takes 1"),
        (lambda: neural(mlp(), data=(X[:, :9], Y)), r"cannot take rows of shape \(9,\)"),
        (lambda: neural(mlp(), data=(X, Y), loss=nn.MSELoss()), "The loss does not take"),
        (lambda: neural(mlp(), data=(X, Y), loss="hinge"), "cross-entropy"),
        (lambda: neural(mlp(nn.BatchNorm1d(8)), data=(X, Y)), "running_mean.*GroupNorm"),
        (lambda: neural(mlp().requires_grad_(False), data=(X, Y)), "trainable"),
        (lambda: neural(nn.Linear, data=(X, Y)), "must be a torch.nn.Module"),
        (lambda: neural(mlp(), data=(X, Y)).model(np.ones(3)), "3 weights"),
        (lambda: run(scenario_of(mlp(), gradients=SAGA(4))), "SAGA would need"),
        (
            lambda: run(
                replace(scenario_of(mlp()), topology=GRAPH.to_undirected(), algorithm=ADMM())
            ),
            "admm",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Using a target size")
def test_refusals(make, words):
    with pytest.raises(em.InputError, match=words):
        make()


@pytest.mark.parametrize(
    "norm", [nn.BatchNorm1d(8).eval(), nn.BatchNorm1d(8, track_running_stats=False)]
)
def test_batch_norm_that_keeps_no_statistics_is_served(norm):
    model = mlp(norm)
    assert_sums_to(neural(model, 1, data=(X, Y)), model, cross_entropy(model))


def test_observing_takes_few_passes_and_raises_no_alarm():
    model, rows = mlp(), []
    model.register_forward_pre_hook(lambda _, inputs: rows.append(len(inputs[0])))
    trace = run(scenario_of(model, rounds=60, record_every=60, gradients=Minibatch(1)))
    assert sum(rows) < 10 * len(Y)
    assert not any("residual is" in note or "your own" in note for note in trace.notes)


def test_a_step_that_undoes_the_training_is_reported():
    trace = run(scenario_of(mlp(), DGD(1.0), advice=False))
    assert any("The objective rose" in note for note in trace.notes)


def test_resuming_with_other_dropout_is_refused(tmp_path):
    model = mlp(nn.Dropout(0.5))
    run(scenario_of(model), out=tmp_path / "run")
    model[1].p = 0.1
    with pytest.raises(em.InputError, match="problem"):
        em.resume(tmp_path / "run", scenario_of(model, rounds=9))


def test_pytorch_is_not_imported_until_it_is_used():
    code = "import sys, emulator.problems.neural_network; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
