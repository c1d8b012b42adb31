site_name: tiedstate
site_dir: build/site
use_directory_urls: false  # so that the site opens from disk
hooks: [docs/mkdocs_hooks.py]

theme:
  name: material
  font: false  # it would come from the network
  features: [navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: |
  /recipes/*/*.md
  /benchmarks/**/*.md

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false  # read the source, and import nothing
            filters: ["!^_"]
            heading_level: 2
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list

nav:
  - Overview: README.md
  - Start:
      - Tutorial: docs/tutorial.md
      - Architecture: docs/architecture.md
      - Commands: docs/commands.md
      - The mathematics: docs/mathematics.md
      - Extending: docs/extending.md
  - Models:
      - Features: docs/features.md
      - Training: docs/training.md
      - Topologies and streams: docs/topologies.md
      - Tying states: docs/tying.md
      - Shared codebooks: docs/shared-codebooks.md
      - Adaptation: docs/adaptation.md
      - Discriminative training: docs/discriminative-training.md
  - Using a model:
      - Decoding: docs/decoding.md
      - Pauses, noise and long recordings: docs/recordings.md
      - Alignment: docs/alignment.md
      - Checking alignments: docs/checking.md
      - Models of other toolkits: docs/import.md
      - Export: docs/export.md
  - Experiments:
      - From an idea to a table: docs/paper.md
      - Sweeps: docs/sweeps.md
      - Reports: docs/report.md
      - GPUs and several machines: docs/scaling.md
      - Results: recipes/README.md
      - recipes/papers.md
      - Performance: docs/performance.md
      - Benchmarks: benchmarks/README.md
  - Reference:
      - Corpora: docs/corpora.md
      - Transcripts: docs/transcripts.md
      - Words and lexicons: docs/lexicons.md
      - Language models: docs/language-models.md
      - Glossary: docs/glossary.md
  - Programming:
      - Python: docs/python.md
      - PyTorch: docs/pytorch.md
      - Tensor operations: docs/operations.md
      - API reference: docs/api.md
      - Development: docs/development.md
      - Upgrading: docs/upgrading.md
      - Licences: docs/licences.md
