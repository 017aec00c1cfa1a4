"""The way from gains to an allocation, where its drops come from, and the workers that run it."""
