site_name: napari-haartv
site_description: Denoise CT scans larger than memory, live, in napari
theme:
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
nav:
  - Home: index.md
  - A first scan: first-scan.md
  - In napari:
      - The widget: widget.md
      - Import and export: widget-files.md
      - Any plane, and the region: planes.md
      - Overlays, slabs and 3D: inspect.md
      - Measuring the result: measure.md
  - In scripts:
      - The command: command.md
      - The API: api.md
      - API reference: reference.md
      - Large scans and clusters: large-scans.md
  - Files:
      - Formats that are read: formats.md
      - Exports: export.md
      - Other viewers and URLs: sharing.md
      - The store's format: format.md
  - Background:
      - The method: method.md
      - Performance: performance.md
      - Limits: limits.md
