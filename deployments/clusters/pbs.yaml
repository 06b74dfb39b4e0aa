# mlstats run ANALYSIS --cluster pbs.yaml, from a login node. See docs/clusters.md.
kind: pbs
jobs: 4
cores: 8
memory: 16GB
walltime: "02:00:00"
# queue: workq
# options: {account: my-project, interface: ib0}
