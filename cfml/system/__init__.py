"""The network: geometry, propagation, pilots, clusters, fronthaul and precoders."""
