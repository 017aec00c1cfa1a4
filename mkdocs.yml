site_name: cfml
site_description: Optimised and learned control of cell-free massive MIMO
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
  - Contents: index.md
  - The guide: [guide/system.md, guide/first-results.md, guide/own-network.md, guide/open-problems.md, guide/reinforcement-learning.md, guide/beams.md]
  - Words: [glossary.md]
  - "Reference: the tools": [commands.md, settings.md, benchmark.md, papers.md, datasets.md, learning.md, cluster.md]
  - "Reference: your own data and code": [gains.md, own-channels.md, radio-maps.md, pytorch.md, extending.md]
  - "Reference: the open problems": [reports.md, pilots.md, episodes.md, beams.md]
  - "Reference: the mathematics": [model.md, channels.md, schemes.md, beyond.md, solvers.md, algorithm.md]
  - "Reference: measured results": [model-card.md, decentralised.md, paper.md]
  - "Reference: Python": [api.md, api-nn.md, api-envs.md]
  - The project: [changelog.md, contributing.md]
