# mlstats run ANALYSIS --cluster sge.yaml, from a login node. See docs/clusters.md.
kind: sge
jobs: 4
cores: 8
memory: 16GB
walltime: "02:00:00"
options:
  # SGE reserves only what these ask for, and each site has its own names for both.
  job_extra_directives: ["-pe smp 8"]
  resource_spec: h_vmem=2G
