site_name: jaxprem
theme:
  name: material
  font: false
nav:
  - index.md
  - Guides: [guides/price.md, guides/calibrate.md, guides/sweep.md]
  - Models:
      - models/credibility.md
      - models/deductible.md
      - models/competition.md
      - models/cancellation.md
      - models/stopping.md
      - models/ruin.md
      - departures.md
  - Reference: [reference/api.md, reference/command.md, reference/files.md, reference/formats.md]
  - performance.md
  - architecture.md
markdown_extensions: [pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
