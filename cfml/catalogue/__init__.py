"""What there is to choose from, each defined once: objectives, precoders, policies, rules and shipped models."""
