site_name: spatialzoo
theme: {name: readthedocs, highlightjs: false}
markdown_extensions: [tables, fenced_code]
hooks: [docs/hooks.py]
exclude_docs: "*.py\n__pycache__/"
validation: {anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_root_full_path: false, show_source: false, heading_level: 3, filters: ["!^_"], docstring_options: {warn_missing_types: false}}
nav:
  - Which model to choose: index.md
  - coming-from.md
  - Models:
      - models/cgp.md
      - models/cgp0.md
      - models/fr.md
      - models/fsa.md
      - models/gp.md
      - models/bradley.md
      - models/bym2.md
      - models/block-gp.md
  - Methods: [data.md, formulas.md, families.md, ep.md, predicting.md, rasters.md, error.md, anisotropy.md, clustering.md, comparing.md, reports.md, arviz.md, regions.md, change-of-support.md, tables.md]
  - Reference: [commands.md, python.md, formats.md, limits.md, engines.md, benchmarks.md]
  - Development: [architecture.md, adding-a-model.md]
