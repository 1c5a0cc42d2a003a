site_name: mortss
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false  # so that the site opens from the disk
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [docs/site.css]
hooks: [docs/equations.py, docs/reference.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            inherited_members: true
            show_root_heading: true
            show_source: false
            show_bases: false
            docstring_style: null
  - mkdocs-jupyter:
      execute: !ENV [MORTSS_RUN_NOTEBOOKS, true]
      allow_errors: false
      cache: false
      include: ["*.ipynb"]
nav:
  - README.md
  - Walk-throughs:
      - docs/walk-through-national.md
      - docs/walk-through-scheme.md
      - docs/walk-through-areas.md
      - docs/walk-through-cointegration.md
  - Manual:
      - docs/choosing.md
      - docs/data.md
      - docs/models.md
      - docs/estimation.md
      - docs/laws.md
      - docs/open-core.md
      - docs/forecasts.md
      - docs/life-tables.md
      - docs/records.md
      - docs/valuation.md
      - docs/backtests.md
      - docs/bayes.md
      - docs/joint-models.md
      - docs/cointegration.md
      - docs/causes.md
      - docs/many-populations.md
      - docs/command-line.md
      - models/README.md
      - docs/from-r.md
      - docs/upgrading.md
  - Evidence:
      - docs/accuracy.md
      - docs/papers.md
  - Notebooks:
      - notebooks/getting-started.ipynb
      - notebooks/sexes.ipynb
      - notebooks/many-populations.ipynb
      - notebooks/bayesian-annuity.ipynb
      - notebooks/gaille-sherris-2011.ipynb
      - notebooks/arnold-sherris-2013.ipynb
      - notebooks/van-wel-2015.ipynb
      - notebooks/haldrup-rosenskjold-2019.ipynb
      - notebooks/jarner-jallbjorn-2020.ipynb
  - Reference:
      - docs/api.md
      - docs/reference.md
      - docs/saved-fits.md
      - docs/code-tour.md
