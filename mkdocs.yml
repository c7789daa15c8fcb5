site_name: mstate-py
strict: true
hooks: [docs/pages.py]
exclude_docs: |
  pages.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - Overview: index.md
  - Manual:
      - coming-from-r.md
      - preparing-data.md
      - standard-errors.md
      - saved-models.md
      - performance.md
      - checks.md
      - limits.md
      - architecture.md
  - Vignettes:
      - vignettes/ebmt_tutorial.py
      - vignettes/dynamic_prediction.py
      - vignettes/mgus_and_prothrombin.py
      - vignettes/aids_and_si.py
      - vignettes/reduction_factor.py
      - vignettes/six_states.py
  - data.md
  - reference.md
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }
extra_css: [style.css]
extra_javascript: [https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js]
plugins:
  - search
  - mkdocs-jupyter: { execute: true, allow_errors: false, include: ["*.py"], cache: false }
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            force_inspection: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
