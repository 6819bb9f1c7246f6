# `make docs` builds the manual into site/. The site loads nothing from other hosts.
site_name: simharness
site_description: Fly, score and compare drone mappers and planners in simulation, on a CPU.
strict: true
use_directory_urls: false  # so that the pages also open straight from the disk
hooks: [tools/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from a CDN, so Pygments highlights at build time
  navigation_depth: 3
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that GitHub makes

nav:
  - Start:
      - Overview: index.md
      - Installation: install.md
  - Tutorials:
      - tutorials/first-flight.md
      - tutorials/your-planner.md
      - tutorials/your-site.md
      - tutorials/library.md
  - Running experiments:
      - tasks.md
      - missions.md
      - exploration.md
      - configuration.md
      - results.md
      - suites.md
      - standard.md
      - benchmarks.md
  - Simulation and data:
      - simulator.md
      - conditions.md
      - worlds.md
      - your-data.md
      - recordings.md
  - Your own methods:
      - plugins.md
      - own-navigator.md
      - process.md
      - ros.md
      - other-mappers.md
  - The built-in methods:
      - oren.md
      - grids.md
      - bubblestar.md
      - optimiser.md
      - navigator.md
      - flying.md
      - primitives.md
  - Reference:
      - reference/config.md
      - reference/api.md
      - metrics.md
      - architecture.md
