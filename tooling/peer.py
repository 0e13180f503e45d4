"""The PyTorch side of `fsvi speed --peer`. Prints the milliseconds that one workload's step takes.

Each workload matches one in apps/bench/src/speed/workloads.ts.
"""

import json
import math
import statistics
import sys
import time

import torch
from torch import nn
from torch.nn import functional


def network(widths, activation):
    layers = []
    for inputs, outputs in zip(widths, widths[1:]):
        layers += [nn.Linear(inputs, outputs), activation()]
    return nn.Sequential(*layers[:-1])


def adam_steps(parameters, loss):
    optimizer = torch.optim.Adam(parameters, lr=1e-3)

    def step():
        optimizer.zero_grad(set_to_none=True)
        loss().backward()
        optimizer.step()

    return step


def small_step():
    net, x, y = network([13, 50, 1], nn.ReLU), torch.randn(32, 13), torch.randn(32, 1)
    return adam_steps(net.parameters(), lambda: functional.mse_loss(net(x), y))


def mlp_step():
    net = network([784, 256, 256, 10], nn.ReLU)
    x, y = torch.randn(128, 784), torch.randint(10, (128,))
    return adam_steps(net.parameters(), lambda: functional.cross_entropy(net(x), y))


def cnn_step():
    # As on our side, pooling comes before the ReLU, and channels lie last in memory.
    stages = [[nn.Conv2d(i, o, 3), nn.MaxPool2d(2), nn.ReLU()] for i, o in [(1, 32), (32, 64)]]
    net = nn.Sequential(*stages[0], *stages[1], nn.Flatten(), *network([1600, 128, 10], nn.ReLU))
    net = net.to(memory_format=torch.channels_last)
    x = torch.randn(128, 1, 28, 28).to(memory_format=torch.channels_last)
    y = torch.randint(10, (128,))
    return adam_steps(net.parameters(), lambda: functional.cross_entropy(net(x), y))


def leapfrog():
    net = network([13, 50, 1], nn.Tanh).double()
    x, y = torch.randn(455, 13).double(), torch.randn(455, 1).double()
    positions = list(net.parameters())
    momenta = [torch.zeros_like(q) for q in positions]

    def step():
        energy = 0.5 * ((net(x) - y).square().sum() + sum(q.square().sum() for q in positions))
        gradients = torch.autograd.grad(energy, positions)
        with torch.no_grad():
            for q, p, g in zip(positions, momenta, gradients):
                q.add_(p.sub_(g, alpha=1e-3), alpha=1e-3)

    return step


def rbf(z):
    norms = z.square().sum(1)
    return torch.addmm(-0.5 * (norms[:, None] + norms), z, z.T).exp_()


def gp_step():
    x, y = torch.randn(2000, 8).double(), torch.randn(2000, 1).double()
    logs = torch.tensor([0.0, -1.0] + [math.log(2)] * 8).double().requires_grad_()
    optimizer = torch.optim.Adam([logs], lr=1e-3)

    @torch.no_grad()
    def step():
        variance, noise, z = logs[0].exp(), logs[1].exp(), x / logs[2:].exp()
        gram = rbf(z).mul_(variance)
        covariance = gram.clone()
        covariance.diagonal().add_(noise)
        factor = torch.linalg.cholesky(covariance)
        alpha = torch.cholesky_solve(y, factor)
        loss = 0.5 * (y * alpha).sum() + factor.diagonal().log().sum()
        # The closed-form adjoint: d loss / d covariance = (inverse - alpha alpha^T) / 2.
        adjoint = torch.cholesky_inverse(factor).addmm_(alpha, alpha.T, beta=0.5, alpha=-0.5)
        noise_gradient = adjoint.trace() * noise
        weighted = gram.mul_(adjoint)
        totals = weighted.sum(1)
        lengthscale_gradient = 2 * (totals @ z.square() - (z * (weighted @ z)).sum(0))
        logs.grad = torch.cat([torch.stack([totals.sum(), noise_gradient]), lengthscale_gradient])
        optimizer.step()
        return loss

    return step


class Gram(torch.autograd.Function):
    """J J^T with one product in the backward pass, as on our side."""

    @staticmethod
    def forward(context, j):
        context.save_for_backward(j)
        return j @ j.T

    @staticmethod
    def backward(context, g):
        return (g + g.T) @ context.saved_tensors[0]


def gfsvi_step():
    widths = [8, 100, 100, 1]
    # The bias is the last row of each matrix.
    means = [(torch.randn(i + 1, o) / i**0.5).requires_grad_() for i, o in zip(widths, widths[1:])]
    log_variances = [torch.full_like(m, -9.0, requires_grad=True) for m in means]
    log_noise = torch.zeros(1, requires_grad=True)
    x, y = torch.randn(256, 8), torch.randn(256, 1)
    ridge = 1e-4 * torch.eye(100).double()

    def linearize(h):
        inputs = []
        for i, weight in enumerate(means):
            inputs.append(functional.pad(h.tanh() if i else h, (0, 1), value=1.0))
            h = inputs[-1] @ weight
        sensitivities = [torch.ones_like(h)]
        for weight, a in zip(means[:0:-1], inputs[:0:-1]):
            sensitivities.insert(0, (sensitivities[0] @ weight[:-1].T) * (1 - a[:, :-1].square()))
        return h, list(zip(inputs, sensitivities, log_variances))

    def loss():
        f, layers = linearize(x)
        f_variance = sum((g.square() * (a.square() @ s.exp())).sum(1, True) for a, g, s in layers)
        nll = 0.5 * (log_noise + ((y - f).square() + f_variance) / log_noise.exp()).mean()

        points = 4 * torch.rand(100, 8).double() - 2
        f, layers = linearize(points.float())
        jacobians = (a[:, :, None] * g[:, None, :] * (s / 2).exp() for a, g, s in layers)
        posterior = ridge + sum(Gram.apply(j.flatten(1).double()) for j in jacobians)
        factor = torch.linalg.cholesky(rbf(points / 2) + ridge)
        inverse = torch.cholesky_inverse(factor)
        mean = f.double()
        log_dets = factor.diagonal().log().sum() - torch.linalg.cholesky(posterior).diagonal().log().sum()
        kl = 0.5 * ((mean * (inverse @ mean)).sum() + (inverse * posterior).sum() - 100) + log_dets
        return nll + kl / 1000

    return adam_steps([*means, *log_variances, log_noise], loss)


def fsvgd_step():
    shapes = [(13, 50), (1, 50), (50, 1), (1, 1)]
    particles = [(torch.randn(20, *shape) / shape[0] ** 0.5).requires_grad_() for shape in shapes]
    x, y = torch.randn(100, 13), torch.randn(100)
    ridge = 1e-3 * torch.eye(4).double()

    def outputs(weights, rows):
        return torch.baddbmm(weights[3], (rows @ weights[0] + weights[1]).relu(), weights[2]).squeeze(2)

    def loss():
        f = outputs(particles, x)
        with torch.no_grad():
            prior = outputs([torch.randn(40, *shape) / shape[1] ** 0.5 for shape in shapes], x[:4]).double()
            scores = 20 * (y - f)
            scores[:, :4] -= torch.linalg.solve(prior.T.cov() + ridge, (f[:, :4] - prior.mean(0)).T).T
            distances = torch.cdist(f, f).square()
            bandwidth = (distances.median() / math.log(21)).clamp(min=2e-5)
            kernel = (-distances / bandwidth).exp()
            directions = (kernel @ scores + 2 / bandwidth * (kernel.sum(1, True) * f - kernel @ f)) / 20
        return -(directions * f).mean()

    return adam_steps(particles, loss)


def svgp_step():
    x, y = torch.randn(1024, 9).double(), torch.randn(1024).double()
    starts = [torch.randn(512, 9), torch.zeros(512), torch.eye(512), torch.full([9], math.log(2)), torch.tensor(0.0), torch.tensor(-1.0)]
    parameters = [start.double().requires_grad_() for start in starts]
    points, mean, root, log_lengthscale, log_variance, log_noise = parameters
    ridge = 1e-6 * torch.eye(512).double()

    def gram(a, b):
        a, b = a / log_lengthscale.exp(), b / log_lengthscale.exp()
        return (torch.addmm(log_variance - a.square().sum(1, True) / 2 - b.square().sum(1) / 2, a, b.T)).exp()

    def loss():
        lower = root.tril()
        projection = torch.linalg.solve_triangular(torch.linalg.cholesky(gram(points, points) + ridge), gram(points, x), upper=False)
        variance = log_variance.exp() - projection.square().sum(0) + (lower.T @ projection).square().sum(0)
        kl = (lower.square().sum() + mean.square().sum() - 512) / 2 - lower.diagonal().abs().log().sum()
        return kl / 40_000 + (((y - mean @ projection).square() + variance) / log_noise.exp() + log_noise).mean() / 2

    return adam_steps(parameters, loss)


def sghmc_step():
    net, x, y = network([13, 100, 100, 1], nn.Tanh), torch.randn(1000, 13), torch.randn(1000, 1)
    weights, size, friction = list(net.parameters()), 1e-3, 0.01
    velocities = [torch.zeros_like(w) for w in weights]
    # After warm-up these are constants.
    gains = [torch.full_like(w, size**2) for w in weights]
    deviations = [(2 * friction * gain - size**4).clamp(min=0).sqrt() for gain in gains]

    def step():
        rows = torch.randint(1000, (32,))
        squared_error = (net(x[rows]) - y[rows]).square().sum() * (1000 / 32)
        gradients = torch.autograd.grad(0.5 * (squared_error + sum(w.square().sum() for w in weights)), weights)
        with torch.no_grad():
            for w, v, g, gain, deviation in zip(weights, velocities, gradients, gains, deviations):
                v.mul_(1 - friction).addcmul_(gain, g, value=-1).addcmul_(deviation, torch.randn_like(w))
                w.add_(v)

    return step


def kronecker_factors(net, x, directions):
    """The outputs, and each layer's inputs and sensitivities in float64. No Jacobian is formed."""
    inputs = []
    for layer in net[::2]:
        inputs.append(x.relu() if inputs else x)
        x = layer(inputs[-1])
    sensitivities = [directions(x)]
    for layer, a in zip(net[:0:-2], inputs[:0:-1]):
        sensitivities.insert(0, (sensitivities[0] @ layer.weight) * (a > 0))
    return x.double(), [(a.double(), g.double()) for a, g in zip(inputs, sensitivities)]


def softmax_directions(f):
    p = f.softmax(1)
    return p.T.sqrt()[:, :, None] * (torch.eye(10)[:, None, :] - p)


@torch.no_grad()
def fit_kronecker(net, x):
    sums = [0] * 6
    for rows in x.split(500):
        _, layers = kronecker_factors(net, rows, softmax_directions)
        factors = [m for a, g in layers for m in (a, g.flatten(0, 1))]
        sums = [total + m.T @ m for total, m in zip(sums, factors)]
    return [(torch.linalg.eigh(a / len(x)), torch.linalg.eigh(g)) for a, g in zip(sums[::2], sums[1::2])]


def kfac_fit():
    net, x = network([784, 256, 256, 10], nn.ReLU), torch.randn(10_000, 784)
    return lambda: fit_kronecker(net, x)


def kfac_predict():
    net, x = network([784, 256, 256, 10], nn.ReLU), torch.randn(100, 784)
    posterior = [
        (u, v, 1 / (torch.outer(a, g) + 1), 1 / (g + 1))
        for (a, u), (g, v) in fit_kronecker(net, torch.randn(10_000, 784))
    ]

    @torch.no_grad()
    def step():
        f, layers = kronecker_factors(net, x, lambda f: torch.eye(10)[:, None, :].expand(-1, len(f), -1))
        variance = sum(
            ((g @ v).square() * ((a @ u).square() @ weights + biases)).sum(2)
            for (a, g), (u, v, weights, biases) in zip(layers, posterior)
        )
        return (f / (1 + math.pi / 8 * variance.T).sqrt()).softmax(1)

    return step


def matmul(dtype):
    a, b = torch.randn(2, 1024, 1024, dtype=dtype)
    return lambda: a @ b


def cholesky():
    root = torch.randn(2000, 50).double()
    a = root @ root.T + 50 * torch.eye(2000).double()
    return lambda: torch.linalg.cholesky(a)


def eigh():
    root = torch.randn(500, 600).double()
    a = root @ root.T
    return lambda: torch.linalg.eigh(a)


WORKLOADS = {
    "small-step": small_step,
    "leapfrog": leapfrog,
    "mlp-step": mlp_step,
    "cnn-step": cnn_step,
    "gp-step": gp_step,
    "gfsvi-step": gfsvi_step,
    "fsvgd-step": fsvgd_step,
    "svgp-step": svgp_step,
    "sghmc-step": sghmc_step,
    "kfac-fit": kfac_fit,
    "kfac-predict": kfac_predict,
    "matmul-f32": lambda: matmul(torch.float32),
    "matmul-f64": lambda: matmul(torch.float64),
    "cholesky": cholesky,
    "eigh": eigh,
}


def milliseconds_per_step(step, duration):
    start, steps, elapsed = time.perf_counter(), 0, 0
    while elapsed < duration:
        step()
        steps += 1
        elapsed = 1000 * (time.perf_counter() - start)
    return elapsed / steps


def main(name, timing):
    torch.manual_seed(0)
    # Otherwise Adam's averages decay to subnormal numbers, which some processors are slow with.
    torch.set_flush_denormal(True)
    step = WORKLOADS[name]()
    step()
    milliseconds_per_step(step, timing["warmUpMs"])
    batches = [milliseconds_per_step(step, timing["batchMs"]) for _ in range(timing["batches"])]
    print(statistics.median(batches))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
