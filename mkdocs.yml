site_name: filterbench
site_description: Fair comparisons of data-assimilation filters
site_dir: build/site
use_directory_urls: false  # So that the pages open from disk, with no server.

theme:
  name: material
  font: false  # The theme's fonts would come from another host.
  features: [navigation.sections, navigation.footer, toc.follow, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: teal}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal}
extra_css: [site.css]
extra: {generator: false}
hooks: [manual/hooks.py]

# Only what a code host also renders, so that the pages read the same there.
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /examples/

nav:
  - Overview: index.md
  - Tutorials:
      - A first comparison: tutorials/first-comparison.md
      - Your own filter and model: tutorials/own-filter.md
      - From detectors to verdicts: tutorials/bridges.md
  - For the researcher:
      - Scenarios: scenarios.md
      - Choosing a filter: filters.md
      - Runs and sweeps: sweeps.md
      - Your own model and data: own-model.md
      - Plugins: plugins.md
  - For the engineer:
      - Real data: real-data.md
      - Detector files: detector-files.md
      - Inspecting files: inspect.md
      - History and ramps: history.md
      - Roads and earthquakes: roads.md
      - Bridges' verdicts: bridges.md
      - The engineer's page: engineer.md
  - Results and performance:
      - Stored results: results.md
      - Measured scores: scores.md
      - Performance: performance.md
  - Reference:
      - Contents: reference/index.md
      - reference/commands.md
      - reference/settings.md
      - reference/scenarios.md
      - reference/filters.md
      - reference/models.md
      - reference/observations.md
      - reference/python.md
      - reference/protocols.md
      - reference/testing.md
      - architecture.md
