# mlstats run ANALYSIS --cluster slurm.yaml, from a login node. See docs/clusters.md.
kind: slurm
jobs: 4
cores: 8
memory: 16GB
walltime: "02:00:00"
# queue: compute
# options: {account: my-project, interface: ib0}
