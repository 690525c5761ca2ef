site_name: napari-haartv
site_description: Denoise CT scans larger than memory, live, in napari
theme:
  name: material
  font: false
  features: [content.code.copy]
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - A first scan: first-scan.md
  - The widget: widget.md
  - The command: command.md
  - The API: api.md
  - Large scans and clusters: large-scans.md
  - The method: method.md
  - File formats: formats.md
  - The store's format: format.md
  - Performance: performance.md
  - Limits: limits.md
