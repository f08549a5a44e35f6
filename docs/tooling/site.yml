# Zensical's settings. Paths start from the folder that build_site.py fills.
site_name: commonwatt
docs_dir: pages
site_dir: site
# So that the site also opens from a disk, with no server.
use_directory_urls: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Run a study on a cluster: how-to/cluster-study.md
      - Run a pilot: how-to/pilot.md
      - Central or decentralised: how-to/central-or-decentralised.md
  - Reference:
      - Input:
          - Scenario file: scenario.md
          - Meter files: files.md
          - Heat and appliances: heat.md
          - Network: network.md
          - Importing a grid: grid-import.md
          - Bundled examples: examples.md
      - Running:
          - Commands: commands.md
          - Python: python.md
          - Studies: studies.md
          - Clusters: cluster.md
          - Operation: operation.md
      - Output:
          - Results: results.md
          - Bills: bills.md
          - Report: report.md
      - Pilots:
          - Setting up: pilot.md
          - Services: pilot-services.md
          - Privacy: pilot-privacy.md
      - Markets:
          - Overview: markets.md
          - Two-settlement: two-settlement.md
          - Parking lot: parking-lot.md
          - Real-time: realtime.md
          - Aggregator: aggregator.md
      - How it works:
          - Model: model.md
          - Solver: solver.md
          - Benchmarks: benchmarks.md
          - Development: development.md
      - Python API: api.md
      - Glossary: glossary.md

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  links: {not_found: warn, anchors: warn}

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [layout]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            # Most methods are the solvers'. api.md names those that are for users.
            members: false
