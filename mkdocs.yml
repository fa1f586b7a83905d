site_name: decoyjax
site_description: Differentiable MDP solvers in JAX, and deception on attack graphs
site_dir: out/site
use_directory_urls: false  # so that the pages also open from disk
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [decoyjax]

theme:
  name: material
  font: false  # Web fonts would be fetched from another site.
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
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
            docstring_style: google
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - install.md
      - start-solvers.md
      - start-research.md
      - start-defender.md
      - directory.md
      - company.md
  - How-to:
      - choosing.md
      - solvers.md
      - design.md
      - measures.md
      - game.md
      - parameters.md
      - sweeps.md
      - fitting.md
      - extending.md
  - Explanation:
      - model.md
      - attackers.md
      - paper.md
      - search.md
      - certificate.md
      - benchmarks.md
      - limits.md
      - architecture.md
  - Reference:
      - glossary.md
      - problems.md
      - commands.md
      - report.md
      - formats.md
      - bloodhound.md
      - Python API:
          - All names: api.md
          - api/solvers.md
          - api/problems-and-designs.md
          - api/the-game.md
          - api/fits-and-reports.md
