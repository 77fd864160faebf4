site_name: nfgrid
site_description: Excited states of molecules, in coordinates that a normalizing flow learns
strict: true
theme:
  name: material
  font: false
  features: [navigation.tabs, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - tutorial_spectrum.md
  - How-to:
      - how-to/molecule.md
      - how-to/spectra.md
      - how-to/ab-initio.md
      - how-to/exchange.md
      - how-to/clusters.md
      - how-to/force-fields.md
      - how-to/electronic.md
      - how-to/extend.md
  - Reference:
      - reference/commands.md
      - reference/recipes.md
      - reference/defaults.md
      - reference/api.md
      - reference/stores.md
      - reference/glossary.md
  - Method:
      - method/index.md
      - method/symmetry.md
      - method/rotation.md
      - method/larger.md
      - method/architecture.md
      - method/benchmarks.md
      - method/scaling.md
      - method/studies.md
