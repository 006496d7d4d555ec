site_name: pals_pyro
site_description: Hidden spreaders, exposure and infection risk from a contact network
use_directory_urls: false  # so that the built site opens from disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

nav:
  - index.md
  - Using it:
      - your-data.md
      - answers.md
      - onsets.md
      - spreaders.md
      - infections.md
      - carriage.md
      - choosing.md
      - diagnostics.md
      - evaluation.md
      - hospital.md
  - The method:
      - model.md
      - pyro.md
      - derivations.md
      - comparing.md
  - Measurements:
      - results.md
      - paper.md
  - Reference:
      - files.md
      - commands.md
      - api.md
      - saved-format.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            inherited_members: true
            filters: ["!^_"]
