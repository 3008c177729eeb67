"""A contextual bandit on 100,000 sparse features, through a random projection.

A linear model of them all would need 80 GB for each arm. After the projection it needs under 1 MB.
"""

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from seqproj.agents import ContextualHyperAgent
from seqproj.static import RandomProjection, distortion_report

N_WORDS, N_TOPICS, N_MESSAGES, LENGTH = 100_000, 5, 4000, 40

# Simulated messages, to be routed to the right desk. Half of the words follow a message's topic, and half are noise.
rng = np.random.default_rng(0)
topics = rng.integers(N_TOPICS, size=N_MESSAGES)
vocabularies = rng.integers(N_WORDS, size=(N_TOPICS, 100))
topical = vocabularies[topics[:, None], rng.integers(100, size=(N_MESSAGES, LENGTH // 2))]
words = np.hstack([topical, rng.integers(N_WORDS, size=(N_MESSAGES, LENGTH // 2))])
places = np.repeat(np.arange(N_MESSAGES), LENGTH), words.ravel()
messages = normalize(sparse.csr_array((np.ones(words.size), places), shape=(N_MESSAGES, N_WORDS)))

# The projection reads only the shape of its input, so one message is enough to fit it before the rest arrive.
projection = RandomProjection(256, distribution="sparse", eps=0.5, random_state=0).fit(messages[:1])
print(distortion_report(projection, messages[:500]))

agent = ContextualHyperAgent(N_TOPICS, n_features=256, seed=0)
right = []
for context, topic in zip(projection.transform(messages), topics, strict=True):
    desk = agent.act(context)
    agent.update(context, desk, reward=desk == topic)
    right.append(desk == topic)
    if len(right) % 1000 == 0:
        print(f"messages {len(right) - 999} to {len(right)}: {np.mean(right[-1000:]):.0%} routed rightly")
print(f"guessing would route {1 / N_TOPICS:.0%}")
