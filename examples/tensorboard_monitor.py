"""Watch a guarantee in TensorBoard, from a PyTorch loop that chooses its own training data.

A network learns a function from examples that it picks: at each step it asks for the candidate that it is least
sure of. `x` is that example's last hidden layer, scaled to norm 1. It depends on the weights, and on every earlier
random vector, so no classical projection bound covers it. The volume rule does. What it guarantees is that the
factor's uncertainty matches the exact one for the `x` that were fed; it says nothing about the network's error.

Run `tensorboard --logdir results/tensorboard`, and see `seqproj/distortion` stay within `seqproj/band`.
"""

import argparse

import torch
from torch import nn
from torch.utils.tensorboard import SummaryWriter

from seqproj import PosteriorFactor, required_dim

WIDTH, CANDIDATES, LOG_EVERY = 16, 64, 10

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--steps", type=int, default=2000)
parser.add_argument("--log-dir", default="results/tensorboard")
args = parser.parse_args()

torch.manual_seed(0)
body, head = nn.Sequential(nn.Linear(2, 64), nn.Tanh(), nn.Linear(64, WIDTH), nn.Tanh()), nn.Linear(WIDTH, 1)
optimiser = torch.optim.Adam([*body.parameters(), *head.parameters()], lr=0.01)
inputs, targets = torch.zeros(args.steps, 2), torch.zeros(args.steps)

dim = required_dim(eps=0.5, delta=0.05, horizon=args.steps, n_features=WIDTH)
posterior = PosteriorFactor(WIDTH, dim, seed=0)

with SummaryWriter(args.log_dir) as writer:
    for step in range(args.steps):
        candidates = 4 * torch.rand(CANDIDATES, 2) - 2
        with torch.no_grad():
            xs = nn.functional.normalize(body(candidates))
        chosen = (xs.double() @ torch.from_numpy(posterior.factor)).norm(dim=1).argmax()
        inputs[step], targets[step] = candidates[chosen], candidates[chosen].prod().sin()
        posterior.update(xs[chosen], targets[step])

        batch = torch.randint(step + 1, (32,))
        loss = nn.functional.mse_loss(head(body(inputs[batch])).squeeze(1), targets[batch])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

        if posterior.t % LOG_EVERY == 0:
            writer.add_scalar("loss", loss.item(), posterior.t)
            for name, value in posterior.metrics(delta=0.05).items():
                writer.add_scalar(f"seqproj/{name}", value, posterior.t)

figures = posterior.metrics()
print(f"Step {posterior.t}: the distortion is {figures['distortion']:+.3f}, and the band is ±{figures['band']:.3f}.")
