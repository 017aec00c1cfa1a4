"""Who sends which pilot: the rules, the max-k-cut and the search."""
