"""From a window to the state: structure, alignment, the joint solve, and the paper's system."""
