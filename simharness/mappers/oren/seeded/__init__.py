"""OREN's seeded model, whose vertices are read from their nearest surfels, under a pretrained decoder.

Start at `model.py`. Each vertex stores only its nearest surfel (`seeds.py`). Each frame keeps those up to
date (`reseeding.py`) and refines empty space where needed (`splitting.py`). A query (`inference.py`)
interpolates the `prior.py`, and `decoder.py` corrects it.
"""
