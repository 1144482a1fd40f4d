# Zensical's settings. `python docs/tooling/build.py` gathers the pages and writes the site to site/.
site_name: phjax
site_description: Phase-type models of heavy-tailed losses, on JAX
strict: true
use_directory_urls: false
docs_dir: build/manual

validation: { invalid_links: true, invalid_link_anchors: true }

theme:
  font: false # the site loads nothing from another host
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight, toc.follow]
  palette: { primary: blue grey, accent: deep orange }
extra_css: [site.css]

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }

plugins:
  - search:
      separator: '[\s\-_.,()]+'
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tooling/griffe_extensions.py]
            # One line of Args may name several arguments.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: []
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true

# pages.py makes index.md, CONTRIBUTING.md and reference/.
nav:
  - Home: index.md
  - getting-started.md
  - Tutorials:
      - tutorials/first-fit.md
      - tutorials/treaty.md
      - tutorials/numpyro.md
      - tutorials/em-and-gradient.md
      - tutorials/simulation.md
  - Manual:
      - reading-claims.md
      - the-answer.md
      - Choosing a model: choosing-a-model.md
      - risk-tails.md
      - covariates.md
      - families.md
      - fitters.md
      - priors.md
      - pricing.md
      - tail-and-risk.md
      - approximations.md
      - beyond-one-loss.md
      - gpus-and-clusters.md
      - from-matrixdist.md
      - benchmarks.md
  - Reference:
      - command-line.md
      - file-format.md
      - api.md
      - reference/phjax.md
      - reference/approximations.md
      - reference/datasets.md
      - reference/diagnostics.md
      - reference/distributions.md
      - reference/fitters.md
      - reference/io.md
      - reference/plots.md
      - reference/risk.md
      - reference/tail.md
      - reference/returned.md
  - Development:
      - extending.md
      - architecture.md
      - CONTRIBUTING.md
