# The run folder, then Weights & Biases (extra: wandb).
name: wandb
