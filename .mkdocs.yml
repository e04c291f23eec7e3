site_name: lmikit
theme: readthedocs
nav:
  - index.md
  - From a log to a controller: tutorial.md
  - Noise models: noise.md
  - Theorems: theorems.md
  - Writing a theorem: writing.md
  - The language: language.md
  - Guarantees and limits: guarantees.md
  - Command line: commands.md
  - Log files: files.md
  - The paper: paper.md
  - Speed and reliability: performance.md
  - Solvers compared: solvers.md
  - Benchmarking: benchmarking.md
  - Backends: backends.md
  - Architecture: architecture.md
  - API reference: api.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            inherited_members: true
            members_order: source
