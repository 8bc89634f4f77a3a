"""Distances between documents: the word mover's distance finds topics without any shared word."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet

documents = [
    "chef simmers soup with garlic",
    "cook roasts onions in oven",
    "baker kneads dough for bread",
    "striker scores goal in final",
    "goalkeeper saves penalty for team",
    "referee ends match with whistle",
    "storm brings rain with thunder",
    "wind drives snow in winter",
    "clouds hide sun for days",
]
topics = np.repeat(["food", "football", "weather"], 3)
texts = [[word for word in text.split() if word not in ("with", "in", "for")] for text in documents]
vocabulary = sorted({word for text in texts for word in text})
counts = np.array([[text.count(word) for word in vocabulary] for text in texts])

# Made-up word vectors, scattered about one centre for each topic. Real ones come from a model.
rng = np.random.default_rng(0)
centres = {topic: rng.standard_normal(50) for topic in np.unique(topics)}
vectors = np.array([centres[topic] for topic in topics[counts.argmax(axis=0)]])
vectors += 0.8 * rng.standard_normal(vectors.shape)

histograms = counts / counts.sum(axis=1, keepdims=True)
res = lpnet.pairwise(histograms, lpnet.PointCloud(vectors, vectors, "cosine"))
nearest = (res.costs + np.diag(np.full(len(documents), np.inf))).argmin(axis=1)
for text, other in zip(documents, nearest, strict=True):
    print(f"{text:34} is nearest to: {documents[other]}")
assert counts.sum(axis=0).max() == 1 and (topics[nearest] == topics).all() and res.check()

figure, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
figure.colorbar(ax.imshow(res.costs, cmap="Blues_r", aspect="auto"), label="word mover's distance")
for (i, j), distance in np.ndenumerate(res.costs):
    colour = "white" if distance < res.costs.max() / 2 else "black"
    ax.text(j, i, f"{distance:.2f}", ha="center", va="center", size=8, color=colour)
ax.set_yticks(range(9), [f"{text}  {k + 1}" for k, text in enumerate(documents)])
ax.set_xticks(range(9), range(1, 10))
figure.savefig("transport-documents.png", dpi=90)
