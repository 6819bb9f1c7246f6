"""The simplest map that could work: the hits themselves, in a k-d tree."""
