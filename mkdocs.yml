# Read by Zensical. `make docs` first gathers docs/ and course/ into docs_dir.
site_name: pals_pyro
site_description: Hidden spreaders, exposure and infection risk from a contact network
docs_dir: build/docs
use_directory_urls: false  # so that the built site opens from disk
extra_css: [site.css]

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Start here:
      - Overview: index.md
      - line-list.md
      - own-guide.md
      - glossary.md
  - How to:
      - your-data.md
      - answers.md
      - Use dates of onset: onsets.md
      - infections.md
      - carriage.md
      - spreaders.md
      - diagnostics.md
      - evaluation.md
      - hospital.md
      - choosing.md
      - comparing.md
      - pyro.md
  - The model:
      - Steps and layouts: model.md
      - derivations.md
      - results.md
      - paper.md
  - The course:
      - Overview: course/index.md
      - 1. The model: course/1-the-model.md
      - 2. CAVI by hand: course/2-cavi-by-hand.md
      - 3. The guide and SVI: course/3-the-guide-and-svi.md
      - 4. Checking the updates: course/4-checking-the-updates.md
      - 5. Beyond mean field: course/5-beyond-mean-field.md
      - 6. Diagnostics: course/6-diagnostics.md
      - 7. An outbreak: course/7-an-outbreak.md
      - 8. Hidden carriage: course/8-hidden-carriage.md
      - 9. Silent infections: course/9-silent-infections.md
  - Reference:
      - files.md
      - commands.md
      - api.md
      - saved-format.md
      - architecture.md

validation:
  anchors: warn

markdown_extensions:
  - md_in_html
  - tables
  - pymdownx.highlight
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
