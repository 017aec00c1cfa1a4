"""Rules that decide which AP serves which user."""
