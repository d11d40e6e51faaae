site_name: sosdesign
site_description: Controller synthesis by sum-of-squares and LMI optimisation, with exact certificates
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-mml-chtml.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_public_redundant_aliases]
            docstring_style: numpy
            members_order: alphabetical
            merge_init_into_class: true
            show_bases: false
            show_source: false
            show_root_toc_entry: false
nav:
  - index.md
  - tutorial.md
  - Proved controllers:
      - choosing.md
      - proved.md
      - plants.md
      - loops.md
      - continuous.md
      - uncertainty.md
      - data.md
      - cost.md
      - design.md
      - simulation.md
      - output.md
      - command-line.md
      - mathematics.md
      - files.md
  - Sums of squares:
      - sos.md
      - sos-tutorial.md
      - attraction.md
      - from-yalmip.md
  - Other designs:
      - linear.md
      - scheduled.md
      - process.md
      - decentralized.md
  - The project:
      - benchmarks.md
      - departures.md
      - architecture.md
  - API reference:
      - reference/sosdesign.md
      - reference/sos.md
      - reference/linear.md
      - reference/scheduled.md
      - reference/process.md
      - reference/details.md
