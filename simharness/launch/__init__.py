"""From a command line to finished run folders: schemas, Hydra, workers and the terminal."""
