"""Systems that change in time: the worlds, the batched simulator, and the rules that act in it."""
