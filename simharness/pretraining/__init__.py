"""The recipe for the seeded OREN's decoder: `python -m simharness.pretraining decoder.npz`."""
