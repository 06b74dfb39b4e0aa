# Prefect deployments of the mlstats flow, on a process work pool. See docs/running.md.
# Paths in parameters are relative to this folder. Prefect imports from it first, so it must hold no
# tasks.py, schemas.py or flows.py of your own, nor packages with those names.
name: mlstats

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

definitions:
  work_pool: &pool
    name: mlstats
    job_variables:
      env:
        DO_NOT_TRACK: "1"

deployments:
  - name: survey-report
    description: The weekly report. While the data and the file are unchanged, its results are reused.
    entrypoint: flows.analysis.run_analysis
    work_pool: *pool
    schedules:
      - slug: weekly
        cron: "0 6 * * 1"
        timezone: Europe/London
    parameters:
      analysis: survey-report.yaml
      store: mlstats-results

  - name: summary-tables
    description: Summary tables on demand. Give `data` to make them from another file.
    entrypoint: flows.analysis.run_analysis
    work_pool: *pool
    parameters:
      analysis: summary-tables.yaml
      store: mlstats-results

  - name: cluster-run
    description: A long bootstrap on a Dask scheduler. For a batch queue, give `cluster` instead.
    entrypoint: flows.analysis.run_analysis
    work_pool: *pool
    parameters:
      analysis: cluster-run.yaml
      store: mlstats-results
      scheduler: tcp://127.0.0.1:8786
