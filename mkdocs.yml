site_name: cfml
site_description: Learned power control for cell-free massive MIMO
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - toc
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            show_overloads: false
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
nav:
  - index.md
  - Your own work: [pytorch.md, extending.md, gains.md, radio-maps.md]
  - Open problems: [reports.md, pilots.md, episodes.md]
  - The tools: [commands.md, benchmark.md, datasets.md, learning.md, cluster.md]
  - The science: [model.md, channels.md, beyond.md, solvers.md, algorithm.md, model-card.md, decentralised.md, paper.md]
  - Reference: [settings.md, api.md, api-nn.md, api-envs.md, upgrading.md, contributing.md]
