"""Proofs about one problem: convexity, intervals and branch-and-cut."""
