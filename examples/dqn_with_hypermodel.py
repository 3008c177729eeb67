"""A plain DQN loop on DeepSea that explores with the hypermodel layer in place of epsilon-greedy.

The lines marked (1) to (4) are all that differs from an ordinary DQN.
"""

import argparse
import copy

import gymnasium
import torch
from torch import nn

import seqproj.envs  # noqa: F401  (registers DeepSea)
from seqproj.agents.nn import HyperLinear, HyperNetwork, perturbed_loss, sample_index, sample_perturbation

DIM, NOISE_STD = 16, 0.001
GAMMA, BATCH, TARGET_EVERY = 0.99, 128, 4

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=10, help="a random policy needs about 2^size episodes")
parser.add_argument("--episodes", type=int, default=400)
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

torch.manual_seed(args.seed)
torch.set_num_threads(1)  # more would only slow so small a network
env = gymnasium.wrappers.FlattenObservation(gymnasium.make("seqproj/DeepSea-v0", size=args.size))
n_inputs, n_actions = args.size**2, 2

# (1) The last layer is a hypermodel. HyperNetwork gives its prior a frozen copy of the features.
# A far wider prior would take long to train away.
features = nn.Sequential(nn.Linear(n_inputs, 64, bias=False), nn.ReLU(), nn.Linear(64, 64, bias=False), nn.ReLU())
network = HyperNetwork(features, HyperLinear(64, n_actions, DIM, prior_scale=1.0))
target = copy.deepcopy(network)
optimiser = torch.optim.Adam(network.parameters(), lr=1e-3)

capacity = args.episodes * args.size
states, next_states = torch.zeros(capacity, n_inputs), torch.zeros(capacity, n_inputs)
actions, rewards, ended = torch.zeros(capacity, dtype=torch.int64), torch.zeros(capacity), torch.zeros(capacity)
perturbations = torch.zeros(capacity, DIM)


def train(rows: torch.Tensor) -> None:
    # (4) Each target takes the best action under an index of its own, and the loss perturbs it by the stored z.
    with torch.no_grad():
        best = target(next_states[rows]).at(sample_index(len(rows), DIM)).amax(-1)
        targets = rewards[rows] + GAMMA * (1 - ended[rows]) * best
    loss = perturbed_loss(network(states[rows]).select(actions[rows]), targets, perturbations[rows], NOISE_STD)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


step, treasures = 0, []
for episode in range(1, args.episodes + 1):
    index = sample_index(DIM)  # (2) One index picks one value function, which is followed for the whole episode.
    (state, _), done = env.reset(), False
    while not done:
        states[step] = torch.from_numpy(state)
        with torch.no_grad():
            actions[step] = network(states[step]).at(index).argmax()
        state, reward, terminated, truncated, info = env.step(int(actions[step]))
        next_states[step], rewards[step], ended[step] = torch.from_numpy(state), reward, terminated
        perturbations[step] = sample_perturbation(DIM)  # (3) z is drawn after the transition, and stays with it.
        step, done = step + 1, terminated or truncated

        if step >= BATCH:
            train(torch.randint(step, (BATCH,)))
        if step % TARGET_EVERY == 0:
            target.load_state_dict(network.state_dict())

    treasures.append(info["is_success"])
    if episode % 25 == 0:
        print(f"episode {episode}: treasure in {sum(treasures[-25:])} of the last 25")

(state, _), done = env.reset(), False
while not done:
    state, _, done, _, info = env.step(int(network(torch.from_numpy(state)).mean.argmax()))
print(f"the greedy policy {'finds' if info['is_success'] else 'misses'} the treasure")
