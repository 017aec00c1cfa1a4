# Labels from Algorithm 1 as printed: a few minutes.
policy: mm
generate:
  drops: 1000
