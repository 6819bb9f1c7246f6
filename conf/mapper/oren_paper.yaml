# OREN with the published recipe. Slow without a GPU.
name: oren_paper
