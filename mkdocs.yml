site_name: fluxlearn
site_description: Learn the flux of a conservation law from trajectories
theme:
  name: readthedocs
# So that site/index.html can be read without a server.
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              # Docstrings give shapes, which say more than an annotation of Any.
              warn_missing_types: false
              warn_unknown_params: false
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Using it:
      - Quick start: quickstart.md
      - Arrays: arrays.md
      - Reading files: files.md
      - Choosing a model: choosing.md
      - The report, and poor fits: troubleshooting.md
      - River gauges and road detectors: gauges.md
      - Sensors and error bars: sensors.md
      - Pipelines: pipelines.md
      - Pictures: plots.md
      - Data sets: datasets.md
      - Richer laws: beyond.md
      - Your own problem: own-problem.md
      - Saving models: saving.md
      - Large data: scale.md
  - Evidence:
      - Method: method.md
      - The scheme: scheme.md
      - The survey: survey.md
      - Benchmarks: benchmarks.md
      - The paper: paper.md
      - Limits: limits.md
  - Reference:
      - API: api.md
      - The code: code.md
