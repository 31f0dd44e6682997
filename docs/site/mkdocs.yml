site_name: bci-stream
site_description: The service between an EEG amplifier and an exoskeleton
docs_dir: ..
site_dir: ../../dist/site
exclude_docs: |
  /site/
  __pycache__/
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would be loaded from another host
  palette:
    primary: blue grey
    accent: blue
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra:
  generator: false

hooks: [show_examples.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - How it works: index.md
  - glossary.md
  - Guides:
      - guides/first-model.md
      - guides/first-sitting.md
      - guides/therapist.md
      - guides/amplifier.md
      - guides/device.md
      - examples/index.md
  - Running a rig:
      - rig.md
      - console.md
      - protocols.md
      - participants.md
      - safety.md
      - sources.md
      - device.md
      - service.md
  - Decoding:
      - methods.md
      - starters.md
      - networks.md
      - files.md
      - cohorts.md
  - Look-up:
      - python.md
      - commands.md
      - settings.md
      - formats.md
  - Evidence:
      - accuracy.md
      - speed.md
  - For developers:
      - architecture.md
