"""`python -m simharness.worlds.generators NAME...` freezes layout 0 again, which changes the benchmark."""

import argparse

import trimesh

from simharness.core.paths import bundled
from simharness.worlds.generators import NAMES, generate

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=NAMES)
    for name in parser.parse_args().names:
        path = bundled("assets", "worlds", f"{name}.ply")
        trimesh.Trimesh(*generate(name, 0), process=False).export(path)
        print(path)
