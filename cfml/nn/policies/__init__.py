"""The policies that optimise through the simulator."""
