# Build with `make docs`, which copies this file, nbs/ and tools/web/ (as _web/) into _proc/.
# So the pages' paths are relative to nbs/.
project:
  type: website
  output-dir: _docs
  render:
    - "**/*.ipynb"
    - "!internals/released.ipynb"
    - "!internals/retired.ipynb"
    - "!notebooks/"
    - "!student-notebooks/"
  resources:
    - "/*.zip"
    - /course.pdf
    - /slides/
    - /notebooks/
    - /student-notebooks/

bibliography: references.bib

execute:
  enabled: false

format:
  html:
    theme:
      light: [cosmo, _web/site.scss]
      dark: [cosmo, _web/site.scss, _web/dark.scss]
    respect-user-color-scheme: true
    include-in-header: _web/page.html
    # Version 4 can break a long equation into lines.
    html-math-method:
      method: mathjax
      url: https://cdn.jsdelivr.net/npm/mathjax@4.1.3/tex-chtml.js
    toc: true
    toc-depth: 2
    toc-expand: true
    highlight-style: a11y
    code-copy: true
    html-table-processing: none
    grid:
      body-width: 900px

website:
  title: designsub
  # Set this to turn on the Colab links. Add site-url if the site is not on GitHub Pages.
  # repo-url: https://github.com/OWNER/NAME
  page-navigation: true
  search: true
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - text: Home
        href: index.ipynb
      - section: "The course"
        contents:
          - course/01_potential_outcomes.ipynb
          - course/02_subgroup_means.ipynb
          - course/03_covariates.ipynb
          - course/04_central_limit.ipynb
          - course/05_variance.ipynb
          - course/06_huber_white.ipynb
          - course/07_blocks.ipynb
          - course/08_clusters.ipynb
          - course/09_random_sizes.ipynb
          - course/10_differences.ipynb
      - section: "Past the paper"
        contents:
          - course/11_bias_reduction.ipynb
          - course/12_degrees_of_freedom.ipynb
          - course/13_thin_designs.ipynb
          - course/14_randomization_tests.ipynb
          - course/15_checking_a_design.ipynb
          - course/16_baselines.ipynb
          - course/17_estimated_weights.ipynb
          - course/18_compliers.ipynb
          - course/19_ratios_and_margins.ipynb
          - course/20_families_of_tests.ipynb
          - course/21_planning.ipynb
      - section: "Studies"
        contents:
          - studies/simulation_tables.ipynb
          - studies/figure1.ipynb
          - studies/voucher_data.ipynb
          - studies/table2.ipynb
          - studies/errata.ipynb
          - studies/other_designs.ipynb
          - studies/small_samples.ipynb
          - studies/thin_designs.ipynb
          - studies/extensions.ipynb
          - studies/star.ipynb
          - studies/jtpa.ipynb
          - studies/indomethacin.ipynb
      - section: "How to"
        contents:
          - guide/choosing.ipynb
          - guide/plans.ipynb
          - guide/command_line.ipynb
          - guide/reading_files.ipynb
          - guide/several_outcomes.ipynb
          - guide/reports.ipynb
          - guide/simulating.ipynb
          - guide/from_other_software.ipynb
          - guide/teaching.ipynb
      - section: "Reference"
        contents:
          - guide/reference.ipynb
          - guide/equations.ipynb
          - guide/notation.ipynb
          - guide/bibliography.ipynb
      - section: "Internals"
        contents:
          - internals/package.ipynb
          - internals/errors.ipynb
          - section: "equations"
            contents:
              - internals/equations/package.ipynb
              - internals/equations/inputs.ipynb
          - section: "base"
            contents:
              - internals/base/arrays.ipynb
              - internals/base/text.ipynb
              - internals/base/style.ipynb
              - internals/base/forest.ipynb
              - internals/base/pages.ipynb
              - internals/base/documents.ipynb
              - internals/base/columns.ipynb
          - section: "engine"
            contents:
              - internals/engine/lotteries.ipynb
              - internals/engine/sample.ipynb
              - internals/engine/means.ipynb
              - internals/engine/slopes.ipynb
              - internals/engine/true_variances.ipynb
              - internals/engine/variance.ipynb
              - internals/engine/robust.ipynb
              - internals/engine/blocks.ipynb
              - internals/engine/clusters.ipynb
              - internals/engine/contrasts.ipynb
              - internals/engine/hat.ipynb
              - internals/engine/cr2.ipynb
              - internals/engine/cr2_df.ipynb
              - internals/engine/pools.ipynb
              - internals/engine/hajek.ipynb
              - internals/engine/hajek_variance.ipynb
              - internals/engine/thinness.ipynb
              - internals/engine/estimated_weights.ipynb
              - internals/engine/estimator.ipynb
              - internals/engine/linear.ipynb
              - internals/engine/compliers.ipynb
              - internals/engine/ratios.ipynb
          - section: "fitting"
            contents:
              - internals/fitting/groupings.ipynb
              - internals/fitting/baselines.ipynb
              - internals/fitting/trial.ipynb
              - internals/fitting/nonresponse.ipynb
              - internals/fitting/assignment.ipynb
              - internals/fitting/choice.ipynb
              - internals/fitting/estimands.ipynb
              - internals/fitting/notes.ipynb
              - internals/fitting/summaries.ipynb
              - internals/fitting/overall.ipynb
              - internals/fitting/display.ipynb
              - internals/fitting/results.ipynb
              - internals/fitting/api.ipynb
              - internals/fitting/together.ipynb
          - section: "design"
            contents:
              - internals/design/scenarios.ipynb
              - internals/design/chunks.ipynb
              - internals/design/simulation.ipynb
              - internals/design/redraws.ipynb
              - internals/design/randomization.ipynb
              - internals/design/families.ipynb
              - internals/design/varied_effects.ipynb
              - internals/design/diagnosis.ipynb
              - internals/design/planning.ipynb
          - section: "reading"
            contents:
              - internals/reading/decoding.ipynb
              - internals/reading/entries.ipynb
              - internals/reading/doubts.ipynb
              - internals/reading/stray_rows.ipynb
              - internals/reading/layout.ipynb
              - internals/reading/delimited.ipynb
              - internals/reading/workbooks.ipynb
              - internals/reading/stat_files.ipynb
              - internals/reading/missing_values.ipynb
              - internals/reading/number_columns.ipynb
              - internals/reading/label_columns.ipynb
              - internals/reading/column_types.ipynb
              - internals/reading/files.ipynb
              - internals/reading/flags.ipynb
          - section: "reporting"
            contents:
              - internals/reporting/balance.ipynb
              - internals/reporting/presentation.ipynb
              - internals/reporting/comparisons.ipynb
              - internals/reporting/tables.ipynb
              - internals/reporting/methods.ipynb
              - internals/reporting/suppression.ipynb
              - internals/reporting/flow.ipynb
              - internals/reporting/equivalence.ipynb
              - internals/reporting/effects.ipynb
              - internals/reporting/headline.ipynb
              - internals/reporting/word.ipynb
              - internals/reporting/excel.ipynb
              - internals/reporting/formats.ipynb
              - internals/reporting/report.ipynb
              - internals/reporting/gathering.ipynb
              - internals/reporting/analysis.ipynb
              - internals/reporting/inputs.ipynb
              - internals/reporting/plans.ipynb
              - internals/reporting/running.ipynb
              - internals/reporting/template.ipynb
          - section: "paper"
            contents:
              - internals/paper/peers.ipynb
              - internals/paper/published.ipynb
              - internals/paper/settings.ipynb
              - internals/paper/reproduction.ipynb
          - internals/flags.ipynb
          - internals/cli.ipynb
          - internals/main.ipynb
