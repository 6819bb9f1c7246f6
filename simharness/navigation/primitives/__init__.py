"""A reactive navigator: motion primitives checked against the latest few frames, with no map."""

from simharness.navigation.primitives.navigator import Primitives

__all__ = ["Primitives"]
