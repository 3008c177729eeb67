"""A plain DQN loop in torch finds the end of the maze, by an exploration bonus on the user's own encoder.

The lines marked (1) to (3) are all that differs from an ordinary DQN.
"""

import argparse
import copy

import gymnasium
import torch
from torch import nn

from seqproj import Novelty
from seqproj.envs import ExplorationBonus

MOVES = [[1, 0], [-1, 0], [0, 1], [0, -1]]
SIDE, GAMMA, EPSILON, BATCH, TARGET_EVERY = 14, 0.95, 0.2, 128, 10

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=20_000)
parser.add_argument("--weight", type=float, help="the bonus's; 0 turns it off")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()
torch.manual_seed(args.seed)
torch.set_num_threads(1)  # more would only slow so small a network


class Encoder(nn.Module):
    """A one-hot code of the place on a grid. Any frozen network would serve, such as a pretrained one for images."""

    def forward(self, places: torch.Tensor) -> torch.Tensor:
        rows, columns = (places * SIDE / 7).long().T
        return nn.functional.one_hot(rows * SIDE + columns, SIDE**2).float()


encoder, env = Encoder(), gymnasium.make("seqproj/Maze-v0")
# (1) The wrapper shows every observation to the novelty.
novelty = Novelty(env.observation_space, features=encoder, seed=args.seed)
env = ExplorationBonus(env, novelty=novelty, weight=args.weight)

network = nn.Sequential(encoder, nn.Linear(SIDE**2, len(MOVES), bias=False))
nn.init.zeros_(network[1].weight)
target, optimiser = copy.deepcopy(network), torch.optim.SGD(network.parameters(), lr=10.0)
states, next_states = torch.zeros(2, args.steps, 2)
actions, (rewards, ended) = torch.zeros(args.steps, 1, dtype=torch.int64), torch.zeros(2, args.steps)


def train(rows: torch.Tensor) -> None:
    with torch.no_grad():
        shaped = rewards[rows] + env.bonus(next_states[rows])  # (3) Each batch gets the bonus of this moment.
        targets = shaped + GAMMA * (1 - ended[rows]) * target(next_states[rows]).amax(-1)
    optimiser.zero_grad()
    nn.functional.mse_loss(network(states[rows]).gather(1, actions[rows])[:, 0], targets).backward()
    optimiser.step()


(state, _), goals = env.reset(seed=args.seed), 0
for step in range(args.steps):
    states[step] = torch.from_numpy(state)
    with torch.no_grad():
        values = torch.rand(len(MOVES)) if torch.rand(()) < EPSILON else network(states[step, None])[0]
    actions[step] = (values + 1e-9 * torch.rand(len(MOVES))).argmax()  # ties go at random
    state, _, terminated, truncated, info = env.step(MOVES[actions[step]])
    # (2) The buffer keeps the task's own reward, since a stored bonus would go stale.
    next_states[step], rewards[step], ended[step] = torch.from_numpy(state), info["seqproj"]["reward"], terminated
    goals += terminated
    if terminated or truncated:
        state, _ = env.reset()

    train(torch.randint(step + 1, (BATCH,)))
    if step % TARGET_EVERY == 0:
        target.load_state_dict(network.state_dict())
    if (step + 1) % 2000 == 0:
        cells = len(next_states[: step + 1].floor().unique(dim=0))
        print(f"step {step + 1}: {cells} cells seen, {goals} goals, a bonus of about {env.metrics()['bonus']:.3f}")
