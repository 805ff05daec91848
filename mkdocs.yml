site_name: qjax
site_description: Coherent quantum feedback controller design in JAX
site_dir: out/site
use_directory_urls: false # so that the site also opens from the disk
exclude_docs: /site/
not_in_nav: /licence.md
hooks: [docs/site/hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_", "^__init__$"]
            heading_level: 2
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - gallery.md
  - Design:
      - networks.md
      - goals.md
      - delays.md
      - tuning.md
      - quantum-limit.md
      - bench.md
      - methods.md
      - differentiation.md
  - Run:
      - files.md
      - cli.md
      - experiments.md
      - performance.md
      - sharp-edges.md
  - Background:
      - conventions.md
      - theory.md
      - numerics.md
      - architecture.md
      - api.md
