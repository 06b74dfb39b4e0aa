site_name: mlstats
site_description: Multilevel models, bootstraps, survey tables and meta-analysis for education data
site_dir: build/site
use_directory_urls: false # so that the site also opens from its files
hooks: [manual/hooks.py]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own, so that none is fetched
  icon: {logo: material/school}
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.follow]
extra:
  generator: false
  polyfills: [search/worker.js]
extra_css: [site.css]

markdown_extensions:
  - attr_list
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start:
      - Overview: index.md
      - Ten-minute tutorial: tutorial.md
  - Guides:
      - Data:
          - data.md
      - Models:
          - models.md
          - crossed.md
          - families.md
          - inference.md
          - missing-data.md
          - bayesian-models.md
          - measurement-error.md
      - Resampling and planning:
          - bootstrap.md
          - coverage.md
          - power.md
      - Surveys:
          - survey.md
          - survey-countries.md
          - Survey models: survey-models.md
      - Reviews:
          - meta-analysis.md
          - arms-and-pupils.md
      - Sharing and running:
          - notebooks.md
          - reports.md
          - running.md
          - clusters.md
  - Reference:
      - Interface:
          - reference/python.md
          - reference/analysis-file.md
          - reference/commands.md
          - reference/formulas.md
          - reference/notes.md
          - reference/translations.md
          - reference/glossary.md
      - Data and results:
          - reference/data-files.md
          - reference/data-sets.md
          - reference/store.md
          - reference/report-wording.md
          - reference/survey-layout.md
      - Operations:
          - reference/platforms.md
          - reference/runs.md
          - reference/tasks.md
          - reference/privacy.md
  - Methods:
      - Departures from the papers: methods.md
      - Models:
          - statistics/models.md
          - statistics/structures.md
          - statistics/families.md
          - statistics/inference.md
          - statistics/imputation.md
          - statistics/mcmc.md
          - statistics/resampling.md
          - statistics/simulation.md
      - Surveys:
          - statistics/survey-tables.md
          - statistics/survey-statistics.md
          - statistics/survey-designs.md
          - statistics/survey-studies.md
          - statistics/survey-components.md
          - statistics/survey-models.md
      - Reviews:
          - statistics/effect-sizes.md
          - statistics/meta-analysis.md
  - Evidence:
      - validation.md
      - validation-surveys.md
      - simulations.md
      - reproductions.md
      - benchmarks.md
  - Developing:
      - architecture.md
      - solvers.md
      - contributing.md
