site_name: parbdg
site_description: Stationary states and excitations of Bose-Einstein condensates
site_dir: build/site
use_directory_urls: false
strict: true

theme:
  name: material
  font: false  # Nothing is fetched from the network.
  features: [navigation.sections, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
            filters: ["!^_", "!^(team|shared_by|columns)$"]

nav:
  - index.md
  - tutorial.md
  - Recipes:
      - Overview: recipes/index.md
      - recipes/vortex.md
      - recipes/roton.md
      - recipes/droplet.md
      - recipes/bands.md
      - recipes/own-term.md
      - recipes/threshold.md
      - recipes/film.md
      - recipes/cluster.md
  - Guides:
      - case-file.md
      - own-terms.md
      - sweeps.md
      - bands.md
      - time.md
      - pictures.md
      - api.md
      - cluster.md
      - troubleshooting.md
  - Reference:
      - reference.md
      - result-file.md
      - equations.md
  - How it works:
      - method.md
      - axial.md
      - accuracy.md
      - performance.md
      - architecture.md
