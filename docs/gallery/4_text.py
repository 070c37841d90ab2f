"""
Text embeddings
===============

Some topics are tight and others loose, so no one bandwidth suits them all. With ``n_neighbors`` a
window holds so many rows, and widens where they are thin.

The sentences are the first lines of SciPy's docstrings (BSD licence). The model,
``all-MiniLM-L6-v2`` (Apache 2.0), is downloaded on first use.
"""

import importlib
import inspect
import textwrap

import matplotlib.pyplot as plt
import numpy as np
from sentence_transformers import SentenceTransformer

import fms

sentences = sorted(
    {
        function.__doc__.strip().splitlines()[0]
        for name in ("fft", "integrate", "interpolate", "linalg", "ndimage", "optimize", "signal")
        for _, function in inspect.getmembers(importlib.import_module(f"scipy.{name}"), callable)
        if function.__doc__
    }
)
x = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2").encode(sentences)

topics = fms.meanshift(x, n_neighbors=10)
print(f"{len(sentences)} sentences in {len(topics.centers)} topics")

# %%
# Each of the largest topics is named by the sentence that is nearest to its centre.

largest = np.argsort(topics.sizes)[-15:]
names = [textwrap.shorten(sentences[np.argmax(x @ c)], 70) for c in topics.centers[largest]]
_, axes = plt.subplots(figsize=(9, 4.5), layout="constrained")
axes.barh(range(len(largest)), topics.sizes[largest], tick_label=names)
axes.set_xlabel("Sentences")
