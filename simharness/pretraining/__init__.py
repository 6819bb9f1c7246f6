"""The recipe for the seeded OREN's decoder: `python -m simharness.pretraining decoder.npz`.

It generates random training `scenes.py`, maps them to collect `examples.py`, and fits the `network.py`.
"""
