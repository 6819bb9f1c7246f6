"""Train the seeded OREN's decoder on random scenes. Use the result with mapper.decoder=OUTPUT."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from simharness.core.errors import InputError
from simharness.launch.messages import exit_status
from simharness.launch.terminal import show_progress
from simharness.mappers.oren.seeded.decoder import write_decoder
from simharness.pretraining.examples import joined, scene_examples
from simharness.pretraining.network import LossWeights, fit

EXAMPLES_PER_MAP = 8000
MAX_SCENES = 1000  # 14 GB while it trains


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments `argv`, or the process's own, and return its exit status."""
    parser = argparse.ArgumentParser("python -m simharness.pretraining", description=__doc__)
    parser.add_argument("output", type=Path, metavar="OUTPUT", help="a new .npz file")
    parser.add_argument("--scenes", "--yards", type=int, default=140, help="how many to train on")
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument(
        "--without", nargs="+", default=[], choices=LossWeights._fields, help="leave losses out"
    )
    args = parser.parse_args(argv)
    return exit_status(lambda: _command(args.output, args.scenes, args.steps, args.without))


def _command(output: Path, scenes: int, steps: int, without: list[str]) -> None:
    if not 1 <= scenes <= MAX_SCENES or steps < 100:
        raise InputError(f"--scenes must be from 1 to {MAX_SCENES}, and --steps at least 100")
    if output.exists() or not output.resolve().parent.is_dir():
        raise InputError(f"{output}: give a new file in a folder that exists")
    parts = []
    with show_progress("Mapping scenes", scenes) as advance:
        for seed in range(scenes):
            parts.append(scene_examples(seed, EXAMPLES_PER_MAP))
            advance(1)
    with show_progress("Training", steps) as advance:
        weights = fit(joined(parts), steps, LossWeights(**dict.fromkeys(without, 0.0)), advance=advance)
    write_decoder(output, weights)
    print(f"Wrote {output}")


if __name__ == "__main__":
    sys.exit(main())
