"""The statistics of a suite: means, paired comparisons, the speed frontier, and the caveats on them."""
