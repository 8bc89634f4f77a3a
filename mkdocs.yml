site_name: lpnet
site_description: Linear programs, optimal transport and sparse recovery in Python
strict: true
use_directory_urls: false  # so that site/index.html opens without a server
exclude_docs: hooks/
watch: [README.md, lpnet, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would need the network
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.tabs
    - search.highlight

extra_css: [site.css]

# The gallery and the reference add their own sections.
nav:
  - Manual:
      - index.md
      - tutorial.md
      - modelling.md
      - functions.md
      - keys.md
      - backends.md
      - results.md
      - files.md
      - command-line.md
      - transport.md
      - transport-variants.md
      - batches.md
      - gradients.md
      - flows.md
      - sparse-recovery.md
      - everyday-data.md
      - other-libraries.md
      - clusters.md
      - starting-up.md
      - limits.md
  - Mathematics:
      - methods/network.md
      - methods/barrier.md
      - methods/sparse.md
      - methods/transport.md
      - methods/recovery.md
      - methods/optimality.md
      - methods/standard-form.md
      - methods/papers.md
  - Project:
      - benchmarks.md
      - architecture.md

hooks:
  - docs/hooks/home.py
  - docs/hooks/formulas.py
  - docs/hooks/reference.py
  - docs/hooks/gallery.py

markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
