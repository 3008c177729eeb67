site_name: seqproj
site_dir: build/site
use_directory_urls: false  # so that the pages open from the disk
strict: true
exclude_docs: "*.py\n__pycache__"
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # it would fetch them
  features: [navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences: [{name: math, class: math}]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/installed]
          options:
            extensions: [docs/hooks.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

nav:
  - Start: index.md
  - Tutorials: [tutorials/guarantee.md, tutorials/table.md, tutorials/evaluate.md, tutorials/experiment.md, tutorials/recommend.md, tutorials/deep.md, tutorials/explore.md]
  - How to:
      - how-to/choose-m.md
      - how-to/monitor.md
      - how-to/bandits.md
      - how-to/tables.md
      - how-to/columns.md
      - how-to/serve.md
      - how-to/sparse.md
      - how-to/evaluate.md
      - how-to/experiments.md
      - how-to/own-model.md
      - how-to/bonus.md
      - how-to/deep.md
      - how-to/tabular.md
      - how-to/saving.md
      - how-to/demo.md
      - how-to/audit.md
      - how-to/environments.md
      - how-to/clusters.md
      - how-to/static.md
  - Theory: [theory/ideas.md, theory/proofs.md, theory/policy-value.md, theory/experiment.md, theory/sparse.md, theory/deep.md, theory/bonus.md, theory/glossary.md]
  - Measurements: [measurements/bandits.md, measurements/sparse.md, measurements/columns.md, measurements/evaluation.md, measurements/experiments.md, measurements/reinforcement.md, measurements/bonus.md, measurements/speed.md]
  - Reference:
      - reference/conventions.md
      - reference/format.md
      - reference/core.md
      - reference/agents.md
      - reference/deep.md
      - reference/envs.md
      - reference/static.md
